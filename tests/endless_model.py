"""A classifier whose fit never ends, for the tests that stop a run."""

import os
import sys
import time
from pathlib import Path

from sklearn.dummy import DummyClassifier


class Endless(DummyClassifier):
    def __init__(self, folder=""):
        super().__init__()
        self.folder = folder

    def fit(self, values, labels, sample_weight=None):
        """Leaves a file that is named for its process. A trial of the settings returns at once."""
        if sys.argv[0] != "-c":  # As in a worker's subprocess.
            return super().fit(values, labels)
        Path(self.folder, str(os.getpid())).touch()
        time.sleep(900)
        return self
