# Every probe of a microarray study at once: 12,625 probes of 128 patients with acute lymphoblastic
# leukemia (Chiaretti et al. 2004; the Bioconductor package ALL).
# If your copy is elsewhere, add --set data.path=FILE.
data:
  path: ../../shared/data/leukemia.tsv.gz
  samples: columns
model:
  method: mb        # its memory follows the edges, at any number of variables
selection:
  criterion: auto   # instability is a mean over all pairs, and reaches no usual β among this many
output: ../results/transcriptome
