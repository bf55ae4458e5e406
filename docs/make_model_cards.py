"""Write docs/model-cards.md from the cards inside the shipped models."""

from pathlib import Path

from somnoflow.models import shipped

PAGE = Path(__file__).with_name("model-cards.md")
_INTRODUCTION = """# Model cards

These are the models that [`somnoflow stage`](staging.md) picks from. `recipes/train_shipped.py`
trains them and measures these figures, and each file carries its own card.

No figure is from a person that the model had seen. `across-cohorts` is the same method trained
without that cohort, which is the nearest guide to a new laboratory's recordings. For stages, kappa
and accuracy are means over nights, and the 95 % interval is kappa's. For apnea they are pooled over
minutes, and the interval is accuracy's. `stages2` is `stages3` merged.
"""


def render() -> str:
    lines = [_INTRODUCTION]
    for card in (shipped.shipped(name).card for name in shipped.TRAINED):
        lines += [
            f"## {card.name}",
            "",
            f"Trained on {card.nights} nights of {len(card.people)} people.",
            "",
        ]
        lines += [*(f"- {one}" for one in card.trained_on), "", card.limits[0], ""]
        lines += [
            "| Task | Protocol | Cohort | Nights | Kappa | Accuracy | Interval |",
            "|---" * 7 + "|",
        ]
        lines += [
            f"| `{one.task}` | {one.protocol} | {one.cohort} | {one.nights} | {one.kappa:.3f} "
            f"| {one.accuracy:.3f} | {one.low:.2f} to {one.high:.2f} |"
            for one in card.accuracy
        ]
        lines += ["", *(f"- {one}" for one in card.limits[1:]), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
