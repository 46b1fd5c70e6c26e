# mcdist run FILE --cluster cluster/pbs.yaml
# Check the job script with --dry-run first. slurm.yaml explains the settings.
jobqueue:
  pbs:
    cores: 16
    memory: 32 GB
    walltime: "01:00:00"
    # resource-spec: "select=1:ncpus=16:mem=32GB"
    # account: my-project
    # queue: compute
    # interface: ib0

mcdist:
  jobs: 4
