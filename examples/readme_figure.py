"""Draw the README's figure: the two classes of the prostate cohort."""

from pathlib import Path

import matplotlib.pyplot as plt
from SurvSet.data import SurvLoader

import lcsurv

data = SurvLoader().load_dataset("prostate")["df"]
data = data.rename(columns=lambda name: name.split("_")[-1])
data["limited"] = data["pf"] != "normal activity"
results = lcsurv.from_formula(
    "Surv(time, event) ~ 1",
    data,
    membership="~ age + hx",
    common="~ age + hx",
    indicators="ap + sz + sg + hg + wt + bm + limited",
).fit()
labels = {
    "time": "Months",
    "ap": "Acid phosphatase",
    "sz": "Tumour size",
    "sg": "Grade index",
    "hg": "Haemoglobin",
    "wt": "Weight index",
    "bm": "Bone metastases",
    "limited": "Limited activity",
}
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
results.plot_profiles(ax=left, labels=labels)
results.plot_survival(ax=right, labels=labels)
figure.savefig(Path(__file__).parent.parent / "docs/_static/prostate.png", dpi=90)
