//! Files as people save them give the same system as clean ones.

use encoding_rs::WINDOWS_1252;
use frap_formats::{Format, ReadOptions, Source, to_json};
use frap_model::Duration;

use crate::{CSV, TOML, assert_refused, changed, read, refusal};

fn samples() -> [(&'static str, String); 4] {
    let json = to_json(read("s.toml", TOML).description(), None);
    [
        ("s.toml", TOML.to_owned()),
        ("s.csv", CSV.to_owned()),
        ("s.json", json.replace(',', ",\n")),
        ("s.jsonl", json + "\n"),
    ]
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn the_sample_holds_what_it_says() {
    let system = read("s.toml", TOML);
    let [first, second] = system.tasks() else {
        panic!("two tasks")
    };
    assert_eq!(
        (&*first.name, first.cpu, first.priority.unwrap().0),
        ("Größe", 0, 2)
    );
    assert_eq!(
        (first.execution(), first.deadline.unwrap()),
        (Duration::from_us(1540), Duration::from_ms(8))
    );
    assert_eq!(
        (second.execution(), second.deadline.unwrap()),
        (Duration::from_us(1770), Duration::from_ms(1200))
    );
}

#[test]
fn encodings_line_ends_and_blank_lines_change_nothing() {
    let clean = read("s.toml", TOML);
    for (name, text) in samples() {
        let marked = format!("\u{feff}{text}");
        let saved: [Vec<u8>; 11] = [
            text.clone().into(),
            marked.clone().into(),
            format!("\u{feff}{marked}").into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n\n{}\x1a", text.replace('\n', "\n\n")).into(),
            text.trim_end().into(),
        ];
        for (variant, bytes) in saved.into_iter().enumerate() {
            assert_eq!(read(name, bytes), clean, "{name}, variant {variant}");
        }
    }
}

#[test]
fn windows_1252_is_read_and_flagged() {
    let text = "name;wcet;period\nGröße €;10 µs;1 ms\n";
    let bytes = WINDOWS_1252.encode(text).0;
    assert_eq!(read("s.csv", bytes.clone()), read("s.csv", text));
    assert!(crate::notes("s.csv", bytes).contains("Windows-1252"));
    assert!(!crate::notes("s.csv", text).contains("Windows-1252"));
}

#[test]
fn letter_case_of_keys_units_references_and_extensions_changes_nothing() {
    let shouted = TOML
        .replace("[[tasks]]", "[[Tasks]]")
        .replace("wcet", "WCET")
        .replace("time_unit = \"ms\"", "Time-Unit = \"MS\"")
        .replace("resource = \"карта\"", "resource = \"КАРТА\"");
    assert_eq!(read("S.TOML", shouted), read("s.toml", TOML));
}

#[test]
fn resources_that_differ_only_in_case_stay_apart() {
    let text = TOML.replace("карта", "BUS");
    assert_eq!(
        read("s.toml", &*text).tasks()[1].execution(),
        Duration::from_us(1770)
    );
    let neither = changed(&text, "resource = \"BUS\"", "resource = \"Bus\"");
    assert_refused("s.toml", &neither, 20, "unknown resource");
}

#[test]
fn names_that_look_the_same_are_the_same() {
    let decomposed = changed(TOML, "制動", "Gro\u{308}ße");
    assert_refused("s.toml", &decomposed, 15, "duplicate");
}

#[test]
fn a_file_with_no_extension_is_known_by_its_text() {
    let [toml, csv, json, lines] = samples().map(|(_, text)| text);
    for (text, format) in [
        (toml, Format::Toml),
        (format!("sep=,\n{csv}"), Format::Sheet),
        (json, Format::Json),
        (lines.repeat(2), Format::JsonLines),
    ] {
        let source = crate::open_bytes("tasks", text).unwrap();
        assert_eq!(source.format(), format);
        assert_eq!(
            source
                .reading_at(0, &ReadOptions::default())
                .unwrap()
                .system,
            read("s.toml", TOML)
        );
    }
}

#[test]
fn what_is_not_text_says_so() {
    for (bytes, cause) in [
        (&b"PK\x03\x04\x14\0"[..], "workbook"),
        (b"\xff\xfe\0\0n\0\0\0", "UTF-32"),
        (b"\xef\xbb\xbfname = \"\xff\"", "starts as UTF-8"),
        (b"\x7fELF\x02\x01\x01\0\x03\x04", "not a text file"),
        (b" \n", "empty"),
    ] {
        let error = refusal("s.csv", bytes);
        assert!(error.reason().contains(cause), "{error}");
    }
}
