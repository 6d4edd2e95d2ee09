//! Batches that are read a piece at a time.

use std::fs;

use frap_formats::{OpenOptions, Pieces, ReadOptions, Source};

/// Some megabytes of systems, each named after its line, with comments and a bad line among them.
fn batch(line_end: &str) -> String {
    let line = |number: usize| match number {
        1 | 100..=400 => format!("# {}", "-".repeat(8000)),
        500 => "{".to_owned(),
        _ => format!(
            r#"{{"tasks":[{{"name":"ü{number}","wcet":"1ms",{:8000}"period":"2ms"}}]}}"#,
            ""
        ),
    };
    (1..=600).map(|number| line(number) + line_end).collect()
}

fn pieces(name: &str, bytes: impl AsRef<[u8]>) -> Vec<Source> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(&path, bytes).unwrap();
    let pieces = Pieces::open(&path, &OpenOptions::default()).unwrap();
    pieces.map(Result::unwrap).collect()
}

#[test]
fn every_system_comes_once_with_its_own_line() {
    let utf16: Vec<u8> = format!("\u{feff}{}", batch("\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for (name, bytes, is_streamed) in [
        ("s.jsonl", batch("\n").into_bytes(), true),
        (
            "s.json",
            format!("\u{feff}{}", batch("\r\n")).into_bytes(),
            true,
        ),
        ("s", batch("\n").trim_end().into(), true),
        ("s.jsonl", batch("\r").into_bytes(), false),
        ("s.jsonl", utf16, false),
    ] {
        let (pieces, mut lines) = (pieces(name, bytes), Vec::new());
        assert_eq!(pieces.len() > 2, is_streamed, "{name}");
        for piece in &pieces {
            assert!(piece.has_several());
            for index in 0..piece.count() {
                let line = piece.line_of(index);
                match piece.reading_at(index, &ReadOptions::default()) {
                    Ok(file) => assert_eq!(file.system.tasks()[0].name, format!("ü{line}")),
                    Err(error) => assert_eq!((line, error.line()), (500, Some(500))),
                }
                lines.push(line);
            }
        }
        assert_eq!(lines, (2..100).chain(401..=600).collect::<Vec<_>>());
    }
}

#[test]
fn one_long_system_is_one_piece() {
    let padding = " ".repeat(3 << 20);
    let json = format!(r#"{{"tasks":[{{"name":"a","wcet":"1ms",{padding}"period":"2ms"}}]}}"#);
    for (name, text) in [
        ("s.jsonl", format!("# One.\n{json}\n")),
        ("s", json.replace("  ", " \n")),
    ] {
        let [only] = &pieces(name, text)[..] else {
            panic!("one piece")
        };
        assert!(!only.has_several());
        only.reading(&ReadOptions::default()).unwrap();
    }
}
