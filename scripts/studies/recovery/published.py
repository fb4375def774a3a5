"""Table 1 of Liu, Roeder and Wasserman (2010): precision, recall and F1, by graph, n and method."""

TABLE_1 = {
    ("neighborhood", 800): {
        "subsample oracle": (0.9222, 0.9070, 0.9119),
        "subsample stars": (0.7204, 0.9530, 0.8171),
        "cv": (0.1394, 1.0, 0.2440),
        "bic": (0.9738, 0.9948, 0.9839),
        "aic": (0.8696, 0.9996, 0.9236),
    },
    ("neighborhood", 400): {
        "subsample oracle": (0.7473, 0.8001, 0.7672),
        "subsample stars": (0.6366, 0.8718, 0.7352),
        "cv": (0.1383, 1.0, 0.2428),
        "bic": (0.1796, 1.0, 0.2933),
        "aic": (0.1279, 1.0, 0.2268),
    },
    ("hub", 800): {
        "subsample oracle": (0.9793, 1.0, 0.9895),
        "subsample stars": (0.4377, 1.0, 0.6086),
        "cv": (0.2383, 1.0, 0.3769),
        "bic": (0.4879, 1.0, 0.6542),
        "aic": (0.2522, 1.0, 0.3951),
    },
    ("hub", 400): {
        "subsample oracle": (0.8976, 1.0, 0.9459),
        "subsample stars": (0.4572, 1.0, 0.6274),
        "cv": (0.1574, 1.0, 0.2719),
        "bic": (0.2155, 1.0, 0.3545),
        "aic": (0.1676, 1.0, 0.2871),
    },
}
