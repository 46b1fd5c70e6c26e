#!/bin/bash
# Puts the driver itself in the queue, so that nothing runs on a login node:
#
#     sbatch cluster/driver.slurm workflows/oscillator.py --cluster cluster/slurm.yaml
#
# Submit it with mcdist on your PATH. Near its time limit it saves and requeues itself, and the
# new run resumes the study.
#SBATCH --job-name=mcdist-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@180

# Worker jobs must not inherit this job's memory request.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU

mcdist run "$@" &
driver=$!
trap 'kill -TERM "$driver"; wait "$driver"; scontrol requeue "$SLURM_JOB_ID"' USR1
trap 'kill -TERM "$driver"; wait "$driver"' TERM
wait "$driver"
