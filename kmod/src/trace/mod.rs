// SPDX-License-Identifier: GPL-2.0

//! Buffers of records. Everything here takes plain values, and knows no thread.

pub(crate) mod overhead;
mod ring;
pub(crate) mod schedule;
mod streams;

pub(crate) use ring::Ring;
pub(crate) use streams::{Buffer, Stream, Tracer, EVENT_IDS, TRACER};
