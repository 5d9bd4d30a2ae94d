"""The numbers of the forest plot that a line of the CSV would otherwise lack."""

from collections.abc import Iterator

from r2p_cli.model.records import Effect, FittedModel, Interval, RatioInterval

Cells = dict[str, float | str | None]


def forest_cells(model: FittedModel) -> Iterator[Cells]:
    """In the order of the lines. The overall effect is on each, as it has no line of its own."""
    overall, test = model.overall.by_arm(model.labels), model.heterogeneity
    tests: Cells = {"search_p_value": test.p_value}
    if isinstance(test.corrected_ratio_p_value, float):
        tests["search_ratio_p_value"] = test.corrected_ratio_p_value
    parts: list[tuple[Effect | None, Cells]] = [(each.effect, tests) for each in model.subgroups]
    parts += [(g.effect, dict.fromkeys(tests)) for by in model.by or () for g in by.groups]
    for effect, p_values in parts:
        for arm, own in enumerate(effect.by_arm(model.labels) if effect else [None], 1):
            cells = p_values | _overall(model, overall[arm - 1], arm)
            if model.by:
                shrunken = (own and own.shrunken) or None
                cells |= _ends("shrunken", shrunken)
                cells["shrunken_scale"] = shrunken.scale if shrunken else None
            yield cells


def _overall(model: FittedModel, effect: Effect, arm: int) -> Cells:
    cells: Cells = {"overall_n": model.rows.used} | _ends("overall_effect", effect)
    if model.forest_scale != "absolute":
        cells |= _ends(f"overall_{model.forest_scale}_ratio", effect.ratio)
    elif model.overall.relative:
        cells |= _ends("overall_relative", effect.relative or None)
    for name, counts in (("rows", model.overall.rows), ("events", model.overall.events)):
        if counts and len(counts) > arm:
            cells |= {f"overall_treated_{name}": counts[arm], f"overall_control_{name}": counts[0]}
    return cells


def _ends(name: str, interval: Interval | RatioInterval | None) -> Cells:
    figures = (interval.estimate, interval.low, interval.high) if interval else (None,) * 3
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))
