#!/bin/bash
# Runs a job once for each value of one setting, as a job array. Task N writes CONFIG-N.nc.
#   sbatch --array=0-2 sweep.sbatch mascon job.toml constraint.distance_km 100 200 400
#SBATCH --job-name=geomass-sweep
#SBATCH --output=geomass-sweep-%A_%a.log
#SBATCH --array=0-2
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --time=2:00:00
# Take the memory from `geomass submit JOB CONFIG --dry-run`, and drop one # to switch these on.
##SBATCH --mem=16G
##SBATCH --partition=NAME
##SBATCH --account=NAME
# Five minutes before the limit, Slurm warns the ranks, which write a checkpoint and exit 75.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

job=$1 config=$2 key=$3
values=("${@:4}")
value=${values[SLURM_ARRAY_TASK_ID]:?the array has more tasks than there are values}

# Submitted from inside another job, this one would inherit these.
unset "${!SLURM_CPU_BIND@}"
[[ -z ${SLURM_MEM_PER_NODE:-} || -z ${SLURM_MEM_PER_CPU:-} ]] || unset "${!SLURM_MEM_PER_@}"

# Load the modules that geomass was built with here. Open MPI takes pmix, and MPICH pmi2.
# srun does not inherit --cpus-per-task, and --wait ends the job if a rank is lost.
srun --mpi="${SLURM_MPI_TYPE:-pmix}" --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=30 \
    geomass "$job" "$config" --set "$key=$value" -o "${config%.toml}-$SLURM_ARRAY_TASK_ID.nc" --resume --json
status=$?
# 75: stopped at a checkpoint. The count ends a job that never gets as far as its next one.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    # One task's own id is that of the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
