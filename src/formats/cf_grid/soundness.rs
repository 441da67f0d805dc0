//! The netCDF crate panics on a name or an attribute that it cannot read. Going through all of them once,
//! with panics caught, turns that into an error at the moment of opening.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use netcdf::{Attribute, Dimension, Group, Variable};

thread_local! {
    static IS_PROBING: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn has_sound_header(file: &netcdf::File) -> bool {
    // The usual hook would print the panic and, under MPI, end the job.
    static WRAP_HOOK: Once = Once::new();
    WRAP_HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_PROBING.get() {
                usual(panic);
            }
        }));
    });
    IS_PROBING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        visit(file.dimensions(), file.attributes(), file.variables());
        file.groups().into_iter().flatten().for_each(visit_group);
    }));
    IS_PROBING.set(false);
    outcome.is_ok()
}

fn visit_group(group: Group) {
    group.name();
    visit(group.dimensions(), group.attributes(), group.variables());
    group.groups().for_each(visit_group);
}

fn visit<'a>(
    dimensions: impl Iterator<Item = Dimension<'a>>,
    attributes: impl Iterator<Item = Attribute<'a>>,
    variables: impl Iterator<Item = Variable<'a>>,
) {
    let visit_attribute = |attribute: Attribute| drop(attribute.name().to_owned());
    dimensions.for_each(|dimension| drop(dimension.name()));
    attributes.for_each(visit_attribute);
    for variable in variables {
        drop((variable.name(), variable.vartype()));
        variable.attributes().for_each(visit_attribute);
    }
}
