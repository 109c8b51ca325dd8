"""What every model's fit shares: parameter spaces, the search, the report and its review.

A finished fit describes itself as stages, from which quote sensitivities and error bars follow. No
model is named here.
"""
