from . import mortality_spline as mortality_spline
