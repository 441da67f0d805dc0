//! Turns off the file locks of HDF5, in the program and in any host of the library.
//!
//! Many cluster file systems have no locks, and we need none, because no file is opened while it is written.
//! netCDF does not let its caller choose the access properties of HDF5, so the one switch that reaches every
//! file is an environment variable. Setting it is sound only while the process has a single thread, and so
//! it is set when the program is loaded, before `main`.

const VARIABLE: &str = "HDF5_USE_FILE_LOCKING";

// SAFETY: the loader calls each entry of this section as a C function, and this one needs nothing of `main`.
#[unsafe(link_section = ".init_array")]
#[used]
static ON_LOAD: extern "C" fn() = turn_off_unless_chosen;

extern "C" fn turn_off_unless_chosen() {
    // A host that loads us as a shared library may have threads already. It must set the variable itself.
    let is_only_thread = std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1);
    if is_only_thread && std::env::var_os(VARIABLE).is_none() {
        // SAFETY: there is no other thread that could read the environment.
        unsafe { std::env::set_var(VARIABLE, "FALSE") };
    }
}
