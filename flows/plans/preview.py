"""What a job would do, as a dry run shows it."""

from dataclasses import dataclass, field

from somnoflow.notes import Note


@dataclass(frozen=True)
class Preview:
    """What a flow would compute. Making one only reads. A dry run shows it."""

    steps: list[str]
    finished_plan: object | None = None
    """The plan, if it needs no task. The job's `publish_` function then takes it as it is."""
    changes: dict[str, str] = field(default_factory=dict)
    """How each recording differs from the last time."""
    failures: dict[str, str] = field(default_factory=dict)
    """The recordings that are known to fail, and are not read again."""
    notes: list[Note] = field(default_factory=list)
    """What the user should know before the work starts, such as who the people were taken to be."""

    @property
    def has_work(self) -> bool:
        """Whether any task would run. Without one, no Prefect server or Dask cluster is started."""
        return self.finished_plan is None
