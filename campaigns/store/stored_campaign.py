"""Reads the campaign in a sweep file, which a newer release may have written with keys that we lack."""

from typing import Any

from pydantic import ValidationError

from campaigns.config.campaign import Campaign
from campaigns.config.platform_file import PlatformFile
from campaigns.config.schema import Section, UnknownKeyError
from model.draw.platform import PRESETS

_Place = tuple[str | int, ...]
# A value here says how readings were taken, so one that we cannot read costs the analysis nothing.
_DISPENSABLE = ("bench", "simulation", "sampling")


def _remove(content: Any, place: _Place) -> str:
    """Removes the innermost key on the way to `place` that is there, and returns its dotted name."""
    holder, depth, inner = content, 0, content
    for number, part in enumerate(place):
        is_key = isinstance(inner, dict) and part in inner
        if not (is_key or (isinstance(inner, list) and isinstance(part, int))):
            break
        if is_key:
            holder, depth = inner, number
        inner = inner[part]
    del holder[place[depth]]
    return ".".join(map(str, place[: depth + 1]))


def _remove_unreadable(content: Any, section: type[Section], dispensable: tuple[str, ...]) -> list[str]:
    """Stops at the first problem that is neither an unknown key nor under a dispensable one."""
    removed: list[str] = []
    while True:
        try:
            section.model_validate(content)
        except ValidationError as error:
            problem = error.errors()[0]
        else:
            return removed
        place, cause = problem["loc"], problem.get("ctx", {}).get("error")
        if isinstance(cause, UnknownKeyError):
            removed.append(_remove(content, (*place, cause.key)))
        elif place and place[0] in dispensable and place[0] in content:
            removed.append(_remove(content, place))
        else:
            return removed


def _remove_from_platform(simulation: dict[str, Any]) -> list[str]:
    platform = simulation.get("platform", "default")
    if isinstance(platform, str) and platform in PRESETS:
        return []
    removed = _remove_unreadable(platform, PlatformFile, ())
    try:
        PlatformFile.model_validate(platform)
    except ValidationError:
        del simulation["platform"]
        return ["simulation.platform"]
    return [f"simulation.platform.{key}" for key in removed]


def read_stored_campaign(content: Any, label: str) -> tuple[Campaign, tuple[str, ...]]:
    """The campaign, and the keys that were left out of it. `content` is changed."""
    unread = _remove_unreadable(content, Campaign, _DISPENSABLE)
    if isinstance(content, dict) and isinstance(content.get("simulation"), dict):
        unread += _remove_from_platform(content["simulation"])
    return Campaign.parse(content, label), tuple(unread)
