"""The engines that compute models' PVF scores. They are quick ways to the scores of `selection/algorithm.py`.

`scores.py` chooses an engine for each model. Where it can, it avoids drawing noise: `analytic.py` gives each row's
probability of being flagged, and `counts.py` the distributions of the true and false positives. Otherwise `sampled.py`
draws the noise and calls the model, or one of its quicker `forms.py`. `guided.py` scores against the guide.
"""
