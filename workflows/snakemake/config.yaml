# Paths are relative to the folder that Snakemake runs in.
genotypes: cohort.bed
pheno: pheno.tsv
traits: [height]
new_cohort: new_cohort.bed
fit_flags: []
