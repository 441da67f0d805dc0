// Preloaded into oversubscribed ranks, so that those that wait leave the cores to those that work.
//
// Open MPI calls sched_yield between two looks for a message, but Linux still gives a process that yields its share of
// the core. Here it sleeps instead, and longer the longer it has waited. A rank is woken early by its partner in a
// message, and by the last rank to enter a collective. They ring its bell, a counter in a file beside the traces.

#include <fcntl.h>
#include <linux/futex.h>
#include <mpi.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { SHORTEST_NS_PER_RANK = 5000, LONGEST_NS_PER_RANK = 100000, NOBODY = -1 };

static int rank, size, partners[2] = {NOBODY, NOBODY};
// One for each rank, and after them the number of entries into collectives.
static atomic_uint *bells;
static unsigned rings_heard;
static long sleeps;

__attribute__((constructor)) static void map_bells(void) {
    rank = atoi(getenv("OMPI_COMM_WORLD_RANK"));
    size = atoi(getenv("OMPI_COMM_WORLD_SIZE"));
    const size_t bytes = (size + 1) * sizeof *bells;
    const int file = openat(open(getenv("GEOMASS_TRACE"), O_RDONLY), "bells", O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, bytes) < 0) abort();
    bells = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
}

static void ring(int other) {
    if (other == NOBODY) return;
    bells[other]++;
    syscall(SYS_futex, &bells[other], FUTEX_WAKE, 1);
}

static void ring_partners(void) {
    ring(partners[0]);
    ring(partners[1]);
}

static void enter_collective(void) {
    if (++bells[size] % size == 0)
        for (int other = 0; other < size; other++) ring(other);
}

int sched_yield(void) {
    static long sleep_ns;
    // By its first sleep a rank has posted its message.
    if (sleeps++ == 0) ring_partners();
    if (sleeps == 1 || bells[rank] != rings_heard) {
        sleep_ns = SHORTEST_NS_PER_RANK * size;
    } else if (sleep_ns < LONGEST_NS_PER_RANK * size) {
        sleep_ns += sleep_ns / 2;
    }
    if (syscall(SYS_futex, &bells[rank], FUTEX_WAIT, rings_heard, &(struct timespec){.tv_nsec = sleep_ns}) == 0)
        sleep_ns = SHORTEST_NS_PER_RANK * size;
    rings_heard = bells[rank];
    return 0;
}

#define WRAP(name, to, from, parameters, arguments)                 \
    int MPI_##name parameters {                                     \
        sleeps = 0, partners[0] = to, partners[1] = from;           \
        if (to == NOBODY && from == NOBODY) enter_collective();     \
        const int outcome = PMPI_##name arguments;                  \
        ring_partners();                                            \
        return outcome;                                             \
    }

WRAP(Bcast, NOBODY, NOBODY, (void *data, int count, MPI_Datatype type, int root, MPI_Comm ranks),
     (data, count, type, root, ranks))
WRAP(Allreduce, NOBODY, NOBODY, (const void *own, void *all, int count, MPI_Datatype type, MPI_Op op, MPI_Comm ranks),
     (own, all, count, type, op, ranks))
WRAP(Allgatherv, NOBODY, NOBODY,
     (const void *own, int count, MPI_Datatype type, void *all, const int *counts, const int *offsets,
      MPI_Datatype all_type, MPI_Comm ranks),
     (own, count, type, all, counts, offsets, all_type, ranks))
WRAP(Send, to, NOBODY, (const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm ranks),
     (data, count, type, to, tag, ranks))
WRAP(Recv, NOBODY, from, (void *data, int count, MPI_Datatype type, int from, int tag, MPI_Comm ranks, MPI_Status *status),
     (data, count, type, from, tag, ranks, status))
WRAP(Sendrecv, to, from,
     (const void *out, int out_count, MPI_Datatype out_type, int to, int out_tag, void *in, int in_count,
      MPI_Datatype in_type, int from, int in_tag, MPI_Comm ranks, MPI_Status *status),
     (out, out_count, out_type, to, out_tag, in, in_count, in_type, from, in_tag, ranks, status))
