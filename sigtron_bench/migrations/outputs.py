"""The signatures of output files that only earlier releases wrote. Never remove an entry."""

# As in outputs/signatures.py: a glob for the file's name, and a pattern for the start of its content.
EARLIER_SIGNATURES = (
    ("*.tex", rb"% Needs \\usepackage\{booktabs, longtable, graphicx\}\n"),
    ("*.csv", rb"dataset,group,[^\n]*sic_top1"),
    ("summary*.csv", rb"group,datasets,[^\n]*sic_top1"),
)
