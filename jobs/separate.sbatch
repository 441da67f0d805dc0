#!/bin/bash
# Runs `geomass separate`, and requeues itself until it is done:
#   sbatch separate.sbatch CONFIG [-o FILE] [--set KEY=VALUE]...
#SBATCH --job-name=geomass-separate
#SBATCH --output=geomass-separate-%j.log
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --time=2:00:00
# Take the memory from `geomass submit separate CONFIG --dry-run`, and drop one # to switch these on.
##SBATCH --mem=16G
##SBATCH --partition=NAME
##SBATCH --account=NAME
# Five minutes before the limit, Slurm warns the ranks, which write a checkpoint and exit 75.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Submitted from inside another job, this one would inherit these.
unset "${!SLURM_CPU_BIND@}"
[[ -z ${SLURM_MEM_PER_NODE:-} || -z ${SLURM_MEM_PER_CPU:-} ]] || unset "${!SLURM_MEM_PER_@}"

# Load the modules that geomass was built with here. Open MPI takes pmix, and MPICH pmi2.
# srun does not inherit --cpus-per-task, and --wait ends the job if a rank is lost.
srun --mpi="${SLURM_MPI_TYPE:-pmix}" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=30 \
    geomass separate "$@" --resume --json
status=$?
# 75: stopped at a checkpoint. The count ends a job that never gets as far as its next one.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
