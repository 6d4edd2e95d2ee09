//! How an exported call learns its arguments and its caller, on each kind of processor.
//!
//! | Item | Job |
//! |---|---|
//! | `call_with_frame` | Calls a function with a [`Frame`]. A cancelled thread unwinds through it |
//! | `export_with_frame!` | Exports a name that gives a `Frame` to its handler |
//! | `export_with_site!` | Exports one that takes one argument, and jumps to its handler with its return address as a second |
//! | `export_with_jump!` | Exports one that takes two, and jumps to the function that its handler gives. That one then sees the program as its caller |

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "arm64.rs")]
mod this;

pub(crate) use this::*;

/// A call of the program. Those of its arguments that it does not have hold any value.
#[repr(C)]
pub(crate) struct Frame {
    pub(crate) arguments: [usize; 7],
    /// The address that it returns to.
    pub(crate) site: usize,
}
