from run_support import in_this_process, select, start

from stars_cli.simulate import simulate

# At its λβ, warm and cold starts differ by an edge or so.
DATA = simulate("erdos-renyi", 400, 100, seed=20).data
SUBSAMPLES = {"count": 8}
SECTIONS = {"grid": {"count": 20, "min_ratio": 0.12}, "subsamples": SUBSAMPLES}


def test_a_tie_with_beta_is_settled_by_cold_fits(tmp_path):
    penalty = select(tmp_path / "clear", DATA, **SECTIONS).summary.lambda_beta
    assert not list(tmp_path.glob("clear/tasks/recheck-*"))
    (cold,) = select(tmp_path / "cold", DATA, grid={"values": [penalty]}, subsamples=SUBSAMPLES).path

    for criterion in ("stars", "bstars"):
        selection = {"criterion": criterion, "beta": cold.instability}
        tied = select(tmp_path / criterion, DATA, selection=selection, **SECTIONS).summary
        assert (tied.lambda_beta, tied.instability) == (penalty, cold.instability)

    resumed = start(tmp_path / criterion, DATA, selection=selection, **SECTIONS)
    assert sum(segment.kind == "recheck" for segment in resumed.store.segments) == 8
    assert resumed.select(in_this_process).summary == tied
