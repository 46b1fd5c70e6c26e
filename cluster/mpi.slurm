#!/bin/bash
# One allocation for everything: rank 0 is the scheduler, rank 1 the driver, the rest workers.
#
#     sbatch cluster/mpi.slurm workflows/oscillator.py --interface ib0
#
# If srun does not start MPI by default at your site, export SLURM_MPI_TYPE=pmix first.
# If it is requeued or submitted again, it resumes the study.
#SBATCH --job-name=mcdist
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

exec srun mcdist run "$@" --mpi
