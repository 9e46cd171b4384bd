"""The words that import options take. It loads without NumPy, so that the command line can offer them."""

from typing import Literal

Unit = Literal["inr_db", "power_dbm", "inr_linear", "power_mw", "power_w", "s21", "s21_db", "loss_db"]
Fastest = Literal["azimuth", "elevation"]
AngleUnit = Literal["deg", "rad"]
DecimalMark = Literal["point", "comma"]
