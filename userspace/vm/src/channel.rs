//! Streams between host and guest. A virtio port has no end of file that waits for the data
//! before it, so the guest ends each stream with a mark.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

/// Bytes that no command prints by chance. Text never has the first, so text is never held back.
pub(crate) struct EndMark(Vec<u8>);

impl EndMark {
    pub(crate) fn random() -> Self {
        let digits = format!("{:016x}", RandomState::new().hash_one(()));
        Self([b"\xff", digits.as_bytes()].concat())
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Copies `from` to `to` as it comes, and tells whether it ended with the mark.
    /// An error is always `to`'s: a guest that goes away just ends its streams.
    pub(crate) fn copy_until(&self, mut from: impl Read, to: &mut dyn Write) -> io::Result<bool> {
        let mut buffer = vec![0; 1 << 16];
        let mut pending = Vec::new();
        loop {
            match from.read(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Ok(0) | Err(_) => return to.write_all(&pending).map(|()| false),
                Ok(count) => pending.extend(&buffer[..count]),
            }
            let held = (1..=self.0.len())
                .rfind(|&n| pending.ends_with(&self.0[..n]))
                .unwrap_or(0);
            let ready = pending.len() - held;
            to.write_all(&pending[..ready])?;
            to.flush()?;
            if held == self.0.len() {
                return Ok(true);
            }
            pending.drain(..ready);
        }
    }
}

/// Sends this process's standard input, once the guest says that it is listening.
pub(crate) fn forward_stdin(mut port: UnixStream) -> io::Result<()> {
    port.read_exact(&mut [0])?;
    // Input that cannot be read just ends early.
    let _ = io::copy(&mut io::stdin(), &mut port);
    // If the socket were closed outright, QEMU would drop what it has not yet read.
    port.shutdown(Shutdown::Write)?;
    io::copy(&mut port, &mut io::sink()).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mark_is_found_wherever_reads_split_the_stream() {
        let mark = EndMark::random();
        let data = [b"text\xff", &mark.bytes()[..9], b"\xff"].concat();
        let stream = [&data, mark.bytes()].concat();
        for split in 1..stream.len() {
            let (first, second) = stream.split_at(split);
            let mut copied = Vec::new();
            assert!(mark.copy_until(first.chain(second), &mut copied).unwrap());
            assert_eq!(copied, data);
        }
    }

    #[test]
    fn a_stream_that_is_cut_short_loses_nothing() {
        let mut copied = Vec::new();
        assert!(
            !EndMark::random()
                .copy_until(&b"last\xff"[..], &mut copied)
                .unwrap()
        );
        assert_eq!(copied, b"last\xff");
    }
}
