# mcdist run FILE --cluster cluster/lsf.yaml
# Check the job script with --dry-run first. slurm.yaml explains the settings.
jobqueue:
  lsf:
    cores: 16
    memory: 32 GB
    walltime: "01:00"
    lsf-units: mb             # LSF_UNIT_FOR_LIMITS in lsf.conf
    use-stdin: true           # bsub < script
    # project: my-project
    # queue: compute
    # interface: ib0

mcdist:
  jobs: 4
