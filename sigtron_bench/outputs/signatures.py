"""Recognize our output files by their content.

A signature identifies a file that has no recorded checksum: the output of an earlier release or of a killed
command, a copied file, or a run's own data. When a header changes, move its entry to migrations/outputs.py.
"""

import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from sigtron_bench.migrations.outputs import EARLIER_SIGNATURES

SIGNATURE_BYTE_COUNT = 2**20
_DECOMPRESSORS: Mapping[str, Callable[..., Any]] = frozendict({".gz": gzip.open, ".xz": lzma.open})
_JSON_START = rb'\{\s*"format_version": *\d+,\s*'
_MARKDOWN_TABLE = rb"[^\n]*\n\n\| [^\n]*\n\| --- \|"  # the rest of a title, and the table's header

# Pairs of a glob for the file's name and a regular expression that must match at the start of its content.
_SIGNATURES = (
    # Runs and saved models
    ("store.sqlite", rb"SQLite format 3\0.*?(data_key TEXT, model_key TEXT|manifest [0-9a-f]{20})"),
    ("store.sqlite-journal", rb"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7|\0{8}"),
    ("run.json", _JSON_START + rb'.*?"protocol":'),
    ("scores.csv*", rb"dataset,model,repeat,lambda,parameters,"),
    ("row_scores.csv", rb"dataset,model,repeat,row,label,"),
    ("held_out_predictions.csv", rb"line,fold,label,prediction,score,probability"),
    ("model.json", _JSON_START + rb'.*?"estimate":'),
    # Reports
    ("*.html", rb"<!doctype html>.{,500}<title>[^<]* \xc2\xb7 sigtron-bench</title>"),
    ("*.tex", rb"% Needs \\usepackage\{booktabs, graphicx\}\n"),
    ("*.md", rb"### (Mean test |Test |Sizes and imbalance |[^\n]* against )" + _MARKDOWN_TABLE),
    ("hyperparameters.md", rb"### Hyperparameters that cross-validation " + _MARKDOWN_TABLE),
    ("paper_*.md", rb"### The paper's (Table|claims) " + _MARKDOWN_TABLE),
    # Matplotlib's metadata, at the house style's 170 dpi or without a creation date
    ("*.png", rb"\x89PNG.{,40}Software\0Matplotlib.{,60}pHYs\0\0\x1a\x25"),
    ("*.pdf", rb"%PDF.*/Creator \(Matplotlib [^)]*\)\s*/Producer \([^)]*\)\s*>>"),
    ("*.csv", rb"dataset,group,[^\n]*picked_by_test"),  # named after a metric
    ("summary*.csv", rb"group,datasets,[^\n]*picked_by_test"),
    ("ranking*.csv", rb"subset,group,datasets,method,"),
    ("pairs*.csv", rb"subset,group,datasets,first,second,"),
    ("grids*.csv", rb"grid,group,datasets,"),
    ("imbalance*.csv", rb"method,picked_by_test,group,"),
    ("remedies*.csv", rb"model,remedies,method,"),
    ("own_losses.csv", rb"loss,model,convex,"),
    ("sweep*.csv", rb"level,method,mean,rank,"),
    ("sweep_datasets*.csv", rb"dataset,level,"),
    ("hyperparameters.csv", rb"dataset,method,model,lambda,parameters,chosen,"),
    # `compare`
    ("paper*.csv", rb"column,picked_in,model,"),
    ("paper_claims.csv", rb"topic,claim,paper,ours,verdict"),
    ("paper_layout_*.csv", rb"(dataset|group),[^\n]*picked_by_test|dataset,instances,train,test,dim,"),
    # Side studies
    ("*.json", _JSON_START + rb'"study":'),
    ("curves.csv", rb"curve,k,alpha,x,value\n"),
    ("geometry.csv", rb"dataset,model,alpha_pos,alpha_neg,"),
    ("c-alpha*.csv", rb"c_alpha,alpha,k,"),
    ("line-search*.csv", rb"(dataset,)?search,memory,curvature,"),
    ("shift*.csv", rb"(dataset,)?method,(baseline,)?share,[^\n]*picked_by_test"),
)


def has_signature(path: Path, name: str | None = None) -> bool:
    """Return whether the file `path` starts as our output called `name` does. The default is `path.name`."""
    try:
        with _DECOMPRESSORS.get(path.suffix, open)(path, "rb") as file:
            content = file.read(SIGNATURE_BYTE_COUNT)
    except EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError:
        return False
    if path.name == "metrics.csv":  # Its header has only users' metric names, so the LaTeX table decides.
        latex_path = path.with_suffix(".tex")
        return content.startswith(b"method,") and latex_path.is_file() and has_signature(latex_path)
    return any(
        fnmatchcase(name or path.name, name_glob) and re.match(pattern, content, re.DOTALL)
        for name_glob, pattern in (*_SIGNATURES, *EARLIER_SIGNATURES)
    )
