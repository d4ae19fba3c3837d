"""Draw the README's figure: the two classes of the prostate cohort."""

from pathlib import Path

from SurvSet.data import SurvLoader

import lcsurv

data = SurvLoader().load_dataset("prostate")["df"]
data = data.rename(columns=lambda name: name.split("_")[-1])
data["limited"] = data["pf"] != "normal activity"
model = lcsurv.from_formula(
    "Surv(time, event) ~ 1",
    data,
    membership="~ age + hx",
    common="~ age + hx",
    indicators="ap + sz + sg + hg + wt + bm + limited",
)
results = model.select_classes([1, 2]).check_classes().best
labels = {
    "ap": "Acid phosphatase",
    "sz": "Tumour size",
    "sg": "Grade index",
    "hg": "Haemoglobin",
    "wt": "Weight index",
    "bm": "Bone metastases",
    "limited": "Limited activity",
}
figure = results.plot_profiles(labels=labels)
figure.savefig(Path(__file__).parent.parent / "docs/_static/prostate.png", dpi=90)
