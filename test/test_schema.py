import math
import re
from dataclasses import dataclass
from typing import Literal

import pytest

from kalman_estimator.errors import InputError
from kalman_estimator.schema import REQUIRED, dump, keys, load, setting


@dataclass(frozen=True)
class Wheel:
    radius: float = setting(0.1, "Rolling radius.", "m", above=0)


@dataclass(frozen=True)
class Cart:
    name: str = setting(REQUIRED, "What it is called.")
    drive: Literal["front", "rear"] = setting("rear", "The driven axle.")
    seats: int = setting(2, "Seats.", at_least=1, at_most=4)
    lit: bool = setting(False, "Lights.")
    home: tuple[float, float] | None = setting(None, "x and y.", "m")
    wheel: Wheel = setting(Wheel, "Its wheels.")
    spares: dict[str, Wheel] = setting(dict, "Spare wheels.")


def test_defaults_fill_in_and_an_integer_serves_as_a_float():
    cart = load(Cart, {"name": "a", "wheel": {"radius": 1}})
    assert cart == Cart("a", wheel=Wheel(1.0))
    assert type(cart.wheel.radius) is float


def test_dump_loads_back_and_holds_nothing_empty():
    cart = load(Cart, {"name": "a", "home": [0, 2], "spares": {"left": None}})
    assert load(Cart, dump(cart)) == cart
    assert dump(Cart("a")).keys() == {"name", "drive", "seats", "lit", "wheel"}


def test_keys_carry_what_the_reference_page_needs():
    radius = keys(Wheel)["radius"]
    assert (radius.default, radius.rules.unit, radius.rules.help) == (0.1, "m", "Rolling radius.")


def test_a_required_key_is_asked_for():
    with pytest.raises(InputError, match=r"'cart\.name' is missing"):
        load(Cart, {}, "cart")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"wheel": {"radios": 1}}, "Unknown key 'wheel.radios'. Did you mean 'radius'?"),
        ({"wheel": 3}, "'wheel' must be a mapping"),
        ({"spares": {"left": {"radius": 0}}}, "'spares.left.radius' must be above 0 m, not 0"),
        ({"wheel": {"radius": True}}, "must be a number"),
        ({"wheel": {"radius": math.nan}}, "must be a number within"),
        ({"wheel": {"radius": 10**400}}, "must be a number within"),
        ({"drive": "Rear"}, "Did you mean 'rear'?"),
        ({"seats": 0}, "at least 1"),
        ({"seats": 5}, "at most 4"),
        ({"seats": 1.5}, "must be a whole number"),
        ({"lit": "yes"}, "must be true or false"),
        ({"home": [1]}, "'home' must be a list of 2 values"),
        ({"home": [1, "x"]}, "'home[1]' must be a number"),
        ({"name": 7}, "'name' must be a name"),
    ],
)
def test_a_bad_value_is_named(values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(Cart, {"name": "a"} | values)
