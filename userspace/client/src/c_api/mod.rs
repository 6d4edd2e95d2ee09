//! The functions of `include/frap_client.h`.

mod cancellation;
mod errno;
mod named;
mod numbered;
