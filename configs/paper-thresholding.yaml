# The size of the largest workload of the covariance thresholding paper: 295 samples of 24,481 variables.
# Make its data first, from the top of the checkout:
#   gstars simulate --graph blocks -n 295 -p 24481 --seed 1 --output results/thresholding-data
data:
  path: ../results/thresholding-data/data.csv
  samples: rows
model:
  method: mb
selection:
  criterion: auto
output: ../results/paper-thresholding
