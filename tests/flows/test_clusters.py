"""Which classes can be a run's cluster."""

import distributed
import pytest

from somnoflow.errors import SettingsError
from somnoflow.flows.runtime.cluster import open_cluster
from somnoflow.settings import ClusterSettings


class Gateway:
    """Like dask-gateway's cluster, it has a cluster's methods and is no subclass of Dask's."""

    def __init__(self):
        self._inner = distributed.LocalCluster(
            n_workers=0,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )

    def __getattr__(self, name):
        return getattr(self._inner, name)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def scale(self, n):
        self._inner.scale(n)

    def adapt(self, **options):
        return self._inner.adapt(**options)

    def get_client(self):
        return self._inner.get_client()

    def close(self):
        self._inner.close()


@pytest.mark.stack
def test_a_cluster_need_not_be_a_subclass_of_dasks():
    settings = ClusterSettings(cluster_class=f"{__name__}.Gateway", workers=1)
    with open_cluster(settings) as cluster, distributed.Client(cluster) as client:
        assert client.submit(sum, [1, 2]).result(timeout=60) == 3


@pytest.mark.parametrize("name", ["collections.Counter", "contextlib.ExitStack", "os.getcwd"])
def test_anything_else_is_refused_before_it_is_called(name):
    with (
        pytest.raises(SettingsError, match="is not a Dask cluster"),
        open_cluster(ClusterSettings(cluster_class=name)),
    ):
        pass
