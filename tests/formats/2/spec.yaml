data: data.csv
lambda: {count: 12, min_ratio: 0.2}
subsamples: {count: 4}
selection: {compare: [ebic]}
output: run
