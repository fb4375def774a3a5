# The largest workload of the Ising screening paper: 2,500 variables, 24 subsamples, 25 values of λ.
# Make its data first, from the top of the checkout:
#   gstars simulate --graph ising-powerlaw -n 1600 -p 2500 --block-size 50 --seed 1 --output results/ising-data
data:
  path: ../results/ising-data/data.csv
  samples: rows
model:
  method: ising-nodewise
lambda:
  range: screened-pairs
  count: 25
  spacing: linear
subsamples:
  count: 24
selection:
  criterion: auto   # instability is a mean over 3 million pairs, and stays far below any usual β
output: ../results/paper-ising
