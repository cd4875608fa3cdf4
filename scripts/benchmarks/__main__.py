"""Print each measurement beside its target. docs/performance.md explains them."""

import sys

from benchmarks import (
    checks,
    claims,
    competing,
    estimate,
    false_alarms,
    library,
    models,
    overhead,
    own_study,
    picks,
    pipeline,
    points,
    predict,
    related,
    settings,
    sharp_rules,
    theory,
)

SECTIONS = {
    "synthetic": library.synthetic,
    "settings": settings.other_settings,
    "theory": theory.theory,
    "real": library.real,
    "methods": own_study.methods,
    "shared_fits": picks.shared_fits,
    "merging": picks.merging,
    "auc": own_study.auc,
    "planning": own_study.planning,
    "select": library.select,
    "checks": checks.checks,
    "models": models.models,
    "related": related.related,
    "wide": related.wide,
    "claims": claims.claims,
    "points": points.points,
    "follow_up": estimate.follow_up,
    "competing": competing.competing_events,
    "predict": predict.predict,
    "false_alarms": false_alarms.false_alarms,
    "sharp_rules": sharp_rules.sharp_rules,
    "efficiency": library.efficiency,
    "memory": pipeline.memory,
    "run": pipeline.whole_run,
    "overhead": overhead.overhead,
    "redraw": overhead.redraw,
    "workers": pipeline.workers,
    "growth": pipeline.growth,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"Unknown section {min(unknown)!r}. Choose from {', '.join(SECTIONS)}.")
for name in sys.argv[1:] or SECTIONS:
    for row in SECTIONS[name]():
        print(row, flush=True)
