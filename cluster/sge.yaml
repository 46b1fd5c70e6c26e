# mcdist run FILE --cluster cluster/sge.yaml
# Check the job script with --dry-run first. slurm.yaml explains the settings.
jobqueue:
  sge:
    cores: 16
    memory: 32 GB
    walltime: "01:00:00"
    # SGE grants cores through a parallel environment, whose name differs from site to site.
    job-extra-directives: ["-pe smp 16"]
    # project: my-project
    # queue: compute
    # interface: ib0

mcdist:
  jobs: 4
