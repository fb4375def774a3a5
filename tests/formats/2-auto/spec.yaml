data: data.csv
lambda: {count: 12, min_ratio: 0.2}
subsamples: {count: 2}
selection: {criterion: auto}
output: run
