"""
Search for the rank
===================

Choose the rank by cross-validation. The completer scores itself, so no y is needed.
"""

import pandas as pd
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV

from skcomplete import RegularMatrixCompleter, smallest_rank
from skcomplete.datasets import make_low_rank_observations

X = make_low_rank_observations(400, 100, rank=4, oversampling=8, noise=0.3, random_state=0).X

# %%
# The made-up table has rank 4. Each fold is scored on cells that are hidden from its test rows.
grid = {"rank": [1, 2, 3, 4, 6, 8]}
search = GridSearchCV(RegularMatrixCompleter(random_state=0), grid, cv=3, refit=smallest_rank)
results = pd.DataFrame(search.fit(X).cv_results_)

errors = pd.DataFrame({"rank": results.param_rank, "RMSE": -results.mean_test_score})
print(errors.round(3).to_string(index=False))
print(f"The smallest rank within chance of the best is {search.best_params_['rank']}.")

# %%
# A rank is an upper limit, so the error stays level beyond 4. That is why the default,
# ``rank="auto"``, seldom needs this search.
errors.plot(x="rank", y="RMSE", marker="o", ylabel="Held-out RMSE", legend=False)
pyplot.show()
