"""A real SLURM of one node, whose settings and state are all in one folder."""

import os
import socket

from hosts import wait_until

PACKAGES = {"slurmctld": "slurmctld", "slurmd": "slurmd", "sbatch": "slurm-client"}
# Only the test's own hosts can reach the daemons, so they need no MUNGE. The node claims room for
# two jobs whatever the machine has, and no plugin touches the machine's control groups.
_SETTINGS = """\
ClusterName=test
SlurmctldHost={machine}({head})
SlurmUser=root
AuthType=auth/none
CredType=cred/none
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=node NodeAddr={node} CPUs=2 RealMemory=8192
PartitionName=main Nodes=node Default=YES
"""


class Slurm:
    """The controller and the users are on the head, and jobs run on the node."""

    def __init__(self, head, node, folder):
        self.head = head
        self.node = node
        settings = folder / "slurm.conf"
        machine = socket.gethostname().partition(".")[0]
        settings.write_text(
            _SETTINGS.format(machine=machine, head=head.address, node=node.address, folder=folder)
        )
        # Without it, slurmd looks for control groups to learn their version, and a host has none.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "spool").mkdir()
        self.environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SINFO_"))
        }
        self.environment["SLURM_CONF"] = str(settings)
        head.start("slurmctld", "-D", log=folder / "slurmctld.log", environment=self.environment)
        node.start(
            "slurmd", "-D", "-N", "node", log=folder / "slurmd.log", environment=self.environment
        )
        wait_until(self.is_idle, 60)

    def ask(self, *command):
        """The words that one of SLURM's commands prints."""
        return self.head.run(*command, environment=self.environment).split()

    def is_idle(self):
        """Whether the node is up, and no job waits, runs or is still ending."""
        node_state = self.ask("sinfo", "--noheader", "--format=%T")
        return node_state == ["idle"] and not self.ask("squeue", "--noheader")

    def jobs(self, states="all"):
        """Their ids."""
        return set(self.ask("squeue", "--noheader", "--format=%i", f"--states={states}"))
