"""The tables in which a bench says how good its readings are."""

from drivers.backend import COMMON_FIELDS
from drivers.fields import TIME, Field, Table

LIMIT = Field("limit_db", "f4", "dB")  # each reading's own detection limit
WITNESS_CHANGE = "witness_inr_db"  # a key in /changes

_ANGLES = tuple(Field(name, "f8", "degree") for name in ("tx_az", "tx_el", "rx_az", "rx_el"))


def _levels(*names: str) -> tuple[Field, ...]:
    return tuple(Field(name, "f4", "dB") for name in names)


REPEATS = Table(
    "repeats",
    (
        TIME,
        *_ANGLES,
        *_levels("earlier_db", "now_db", "limit_db", "deviation_db", "scatter_db"),
        Field("far_off", "u1"),
    ),
    fewest_rows=4096,
    pairs_per_row=50,
    most_rows=1 << 18,
)
ERASURES = Table("erasures", (TIME, Field("readings"), Field("cause", "S160")), 1024)
SELF_TESTS = Table(
    "selftest",
    (
        TIME,
        *_levels("noise_rise_db", "noise_db", "noise_spread_db", "linear_up_to_db", "compresses_from_db"),
        *_levels("settling_error_db", "repeatability_db"),
        Field("extra_settling_s", "f4", "s"),
        Field("left_out", "S160"),
    ),
    256,
)
BENCH_FIELDS = COMMON_FIELDS.with_more(per_pair=(LIMIT,), tables=(REPEATS, ERASURES, SELF_TESTS))
