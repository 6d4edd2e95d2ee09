//! A run's records as bytes: to pass from a guest to its host, or to read a second time.
//!
//! Each record takes 24 bytes. One that is all zero ends them, and the [`Trailer`] follows as JSON.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};

use frap_uapi::journal::Record;

use super::Trailer;

const RECORD_BYTES: usize = 24;
/// On the virtual clock, the other processors stand still while one write is copied.
const WRITE_BYTES: usize = 4080;

/// Takes each record, in order. Times count from the start of the run.
pub type Sink<'a> = &'a mut (dyn FnMut(&Record) -> io::Result<()> + Send);

/// A run in a file, as a [`Writer`] left it.
#[derive(Debug)]
pub struct Recording(pub File);

impl Recording {
    /// Gives each record to `take`, from the first, and returns the trailer.
    pub fn replay(&self, take: &mut dyn FnMut(&Record)) -> io::Result<Trailer> {
        (&self.0).rewind()?;
        read(&self.0, &mut |record| {
            take(record);
            Ok(())
        })
    }
}

/// Writes a run.
#[derive(Debug)]
pub struct Writer<W: Write>(BufWriter<W>);

impl<W: Write> Writer<W> {
    /// A run that has no record yet.
    pub fn new(to: W) -> Self {
        Self(BufWriter::with_capacity(WRITE_BYTES, to))
    }

    /// Adds the next record.
    pub fn record(&mut self, record: &Record) -> io::Result<()> {
        let words = record.words();
        // Only a program that overwrote its journal can have made one that looks like the end.
        let words = if words == [0; 3] { [1, 0, 0] } else { words };
        self.0.write_all(words.map(u64::to_le_bytes).as_flattened())
    }

    /// Ends the run.
    pub fn finish(mut self, trailer: &Trailer) -> io::Result<()> {
        self.0.write_all(&[0; RECORD_BYTES])?;
        serde_json::to_writer(&mut self.0, trailer)?;
        self.0.flush()
    }
}

/// Gives each record to `sink`, and returns the trailer. It fails unless the run is whole.
pub fn read(
    from: impl Read,
    sink: &mut dyn FnMut(&Record) -> io::Result<()>,
) -> io::Result<Trailer> {
    let damaged =
        |what: &str| io::Error::new(io::ErrorKind::InvalidData, format!("the trace {what}"));
    let (mut from, mut count) = (io::BufReader::new(from), 0);
    loop {
        let mut words = [[0; 8]; 3];
        from.read_exact(words.as_flattened_mut())
            .map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => damaged("breaks off before its end"),
                _ => error,
            })?;
        match words.map(u64::from_le_bytes) {
            [0, 0, 0] => break,
            words => sink(&Record::from_words(words))?,
        }
        count += 1;
    }
    let mut rest = Vec::new();
    from.read_to_end(&mut rest)?;
    let trailer: Trailer =
        serde_json::from_slice(&rest).map_err(|_| damaged("has no proper end"))?;
    match trailer.records {
        records if records == count => Ok(trailer),
        records => Err(damaged(&format!(
            "has {count} records in place of {records}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stop;

    #[test]
    fn a_run_is_read_whole_or_refused() {
        let records = [[1, 2, 3], [4, 5, 6]].map(Record::from_words);
        let trailer = Trailer {
            start_ns: 7,
            length_ns: u64::MAX,
            records: 2,
            duration_ns: 9,
            stop: Stop::TimeUp,
            exit: None,
            lost_updates: vec![0],
            discovered: vec!["é".to_owned()],
            real_time_threads: Vec::new(),
            posix: None,
        };
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes);
        records
            .iter()
            .for_each(|record| writer.record(record).unwrap());
        writer.finish(&trailer).unwrap();

        let mut words = Vec::new();
        let whole = read(&bytes[..], &mut |record| {
            words.push(record.words());
            Ok(())
        });
        assert_eq!(
            (whole.unwrap(), words),
            (trailer, vec![[1, 2, 3], [4, 5, 6]])
        );
        let cut_short = (0..bytes.len()).map(|length| &bytes[..length]);
        for damaged in cut_short.chain([&bytes[RECORD_BYTES..]]) {
            let error = read(damaged, &mut |_| Ok(())).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidData);
        }
    }
}
