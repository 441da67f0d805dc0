// Preloaded into oversubscribed ranks, so that those that wait leave the cores to those that work.
//
// Open MPI calls sched_yield between two looks for a message, but Linux still gives a process that yields its share of
// the core. Here it sleeps instead, and longer the longer it has waited. Every call of MPI starts a new wait.

#include <mpi.h>
#include <time.h>

enum { SHORTEST_NS = 20000, LONGEST_NS = 50000000 };
static long sleep_ns = SHORTEST_NS;

int sched_yield(void) {
    nanosleep(&(struct timespec){.tv_nsec = sleep_ns}, NULL);
    if (sleep_ns < LONGEST_NS) sleep_ns += sleep_ns / 4;
    return 0;
}

#define STARTS_A_WAIT(name, parameters, arguments) \
    int MPI_##name parameters {                    \
        sleep_ns = SHORTEST_NS;                    \
        return PMPI_##name arguments;              \
    }

STARTS_A_WAIT(Bcast, (void *data, int count, MPI_Datatype type, int root, MPI_Comm ranks), (data, count, type, root, ranks))
STARTS_A_WAIT(Allreduce, (const void *own, void *all, int count, MPI_Datatype type, MPI_Op op, MPI_Comm ranks),
              (own, all, count, type, op, ranks))
STARTS_A_WAIT(Allgatherv,
              (const void *own, int count, MPI_Datatype type, void *all, const int *counts, const int *offsets,
               MPI_Datatype all_type, MPI_Comm ranks),
              (own, count, type, all, counts, offsets, all_type, ranks))
STARTS_A_WAIT(Send, (const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm ranks),
              (data, count, type, to, tag, ranks))
STARTS_A_WAIT(Recv, (void *data, int count, MPI_Datatype type, int from, int tag, MPI_Comm ranks, MPI_Status *status),
              (data, count, type, from, tag, ranks, status))
STARTS_A_WAIT(Sendrecv,
              (const void *out, int out_count, MPI_Datatype out_type, int to, int out_tag, void *in, int in_count,
               MPI_Datatype in_type, int from, int in_tag, MPI_Comm ranks, MPI_Status *status),
              (out, out_count, out_type, to, out_tag, in, in_count, in_type, from, in_tag, ranks, status))
