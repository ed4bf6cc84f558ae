"""The paper's twelve columns, and the models that it names for them."""

PAPER_GRID_SIZES = {"sic": 400, "focal": 152}
PAPER_BASELINES = ("logistic", "svm", "l2svm", "csvc")
# The family and the pick of each column that test scores pick.
PAPER_PICKS = {
    f"{family}_{pick}": (family, pick)
    for family in PAPER_GRID_SIZES
    for pick in ("top1", "maxa", "max2", "maxm")
}
PAPER_COLUMNS = (*PAPER_PICKS, *PAPER_BASELINES)
PAPER_MODELS = {
    "sic_maxa": "sic:7/8,8/7",
    "sic_max2": "sic:3/4,0",
    "sic_maxm": "sic:8/9,11/10",
    "focal_maxa": "focal:0.5,2,1",
    "focal_max2": "focal:0.5,3,0",
    "focal_maxm": "focal:0.6,2,1",
}
PAPER_REPEATS = 5
PAPER_SUITE = "delgado"
