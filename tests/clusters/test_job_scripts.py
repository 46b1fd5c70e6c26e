import signal
import subprocess
from pathlib import Path

import pytest

import mcdist as mc
from mcdist.execution.clusters.queues import Queue

CLUSTER = Path(__file__).parents[2] / "cluster"


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=16", "#SBATCH -t 01:00:00", "#SBATCH --mem=30G"]),
        ("pbs", ["#PBS -l select=1:ncpus=16", "#PBS -l walltime=01:00:00"]),
        ("sge", ["#$ -pe smp 16", "#$ -l h_rt=01:00:00"]),
        ("lsf", ["#BSUB -n 16", "#BSUB -W 01:00", "#BSUB -M 32000"]),
    ],
)
def test_each_shipped_configuration_gives_a_sound_script(kind, directives):
    handler = signal.getsignal(signal.SIGINT)
    script = Queue.read(CLUSTER / f"{kind}.yaml", None, None).script()
    assert signal.getsignal(signal.SIGINT) is handler
    workers = [
        "--nthreads 1 ",
        "--nworkers 16",
        "tls://",
        "--tls-key",
        "--dashboard-address 127.0.0.1:0",
    ]
    assert [text for text in directives + workers if text not in script] == []
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


@pytest.mark.parametrize("name", ["driver.slurm", "driver.pbs", "mpi.slurm"])
def test_the_batch_scripts_parse(name):
    assert subprocess.run(["bash", "-n", CLUSTER / name]).returncode == 0


def test_the_command_line_replaces_the_files_numbers_of_jobs():
    assert [
        (queue.jobs, queue.max_jobs)
        for given in [(None, None), (3, None), (None, 5)]
        for queue in [Queue.read(CLUSTER / "slurm.yaml", *given)]
    ] == [(1, 8), (3, 3), (0, 5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cores: 4", "`jobqueue:` section"),
        ("jobqueue: {slurn: {cores: 4}}", "Did you mean 'slurm'"),
        ("jobqueue: {slurm: {cores: 4}}", "must set `memory`"),
        ("jobqueue: {slurm: {cores: 4, memory: 1GB, waltime: x}}", "Did you mean 'walltime'"),
        ("jobqueue: {slurm: {cores: 4, memory: 1GB, walltime: 12:00:00}}", "in quotes"),
        ("jobqueue: [", "cannot read"),
    ],
)
def test_a_bad_configuration_is_explained(text, message, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(ValueError, match=message), mc.cluster(tmp_path / "c.yaml"):
        pass
