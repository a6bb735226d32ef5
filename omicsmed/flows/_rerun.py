"""One scheduled run of a study, cut into steps that a flow calls one by one."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from omicsmed._progress import logged
from omicsmed._text import printable
from omicsmed.flows._history import history_of
from omicsmed.io.cache.files import keeping_cache_entries
from omicsmed.io.hub.download import RefreshRefused
from omicsmed.pipeline.inputs import fetch
from omicsmed.pipeline.locate import named_files, quickest_first
from omicsmed.pipeline.study_file import load_study
from omicsmed.pipeline.work import workspace


class Rerun(ExitStack):
    """The steps, in their order. The locks that they take last until the block ends."""

    def begin(self, source: str, overrides: Mapping[str, Any]) -> None:
        """Take the study's lock, waiting for any other run of it, and read its settings."""
        self._history = history_of(source, overrides)
        self.enter_context(self._history.sole_run())
        self.enter_context(keeping_cache_entries())
        self._history.claim(source)
        # Read again: the file may have been edited during the wait.
        self._study = load_study(source, overrides)

    def fetch(self) -> bool:
        """Bring downloads up to date and take checksums. False if a cached copy had to serve."""
        study, progress, refreshed = self._study, logged(), True
        for file in quickest_first(named_files(study)):
            try:
                file.locate(study.cache_dir, offline=study.offline, refresh=True, progress=progress)
            except RefreshRefused as refusal:
                logging.getLogger("omicsmed").warning("%s", printable(str(refusal)))
                refreshed = False
        self._inputs = fetch(study, progress=progress)
        return refreshed

    def fetch_offline(self) -> None:
        """Take checksums of the cached downloads, in place of a `fetch` that failed."""
        self._inputs = fetch(self._study.model_copy(update={"offline": True}))

    def current(self) -> Path | None:
        """Return the latest result's folder, if the inputs and settings are unchanged since."""
        return self._history.current(self._inputs.fingerprint)

    def validate(self) -> None:
        """Read the tables and choose the samples."""
        # Only here, so that a run with nothing to do never loads the kernels.
        from omicsmed.pipeline.run import Steps

        if not hasattr(self, "_steps"):  # a second try has the work folder already
            held = workspace(self._study.cache_dir, self._inputs, self._history.folder)
            self._steps = Steps(self._study, self._inputs, self.enter_context(held), logged())
        self._steps.validate()

    def ingest(self) -> None:
        """Make the matrix's store, unless the cache has it."""
        self._steps.ingest()

    def analyse(self) -> None:
        """Run the estimator, the test of every CpG and the repeats."""
        self._steps.analyse()

    def report(self) -> None:
        """Write the tables, the figures and the page."""
        self._steps.report()

    def publish(self) -> Path:
        """Write a new dated folder and move `latest` to it."""
        return self._history.add(self._steps.publish)
