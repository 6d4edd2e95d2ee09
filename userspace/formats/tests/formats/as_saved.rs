//! Files as people save them give the same system as clean ones.

use encoding_rs::WINDOWS_1252;
use frap_formats::{Format, ReadOptions, to_json};
use frap_model::Duration;

use crate::{CSV, TOML, assert_refused, assert_says, changed, open_bytes, read, refusal, try_read};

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
        let saved: [Vec<u8>; 7] = [
            text.clone().into(),
            marked.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            text.replace('\n', "\r\n").into(),
            format!("\n\n{}", text.replace('\n', "\n\n")).into(),
            text.trim_end().into(),
        ];
        for (variant, bytes) in saved.into_iter().enumerate() {
            assert_eq!(read(name, bytes), clean, "{name}, variant {variant}");
        }
    }
}

#[test]
fn a_rare_way_of_saving_is_refused_or_changes_nothing() {
    let clean = read("s.toml", TOML);
    for (name, text) in samples() {
        for saved in [
            format!("\u{feff}\u{feff}{text}"),
            text.replace('\n', "\r"),
            text.replace('\n', "\r\r\n"),
            format!("{text}\x1a"),
        ] {
            if let Ok(system) = try_read(name, &*saved, ReadOptions::default()) {
                assert_eq!(system, clean, "{saved:?}");
            }
        }
        if name != "s.toml" {
            for line_end in ["\r", "\r\r\n"] {
                assert_eq!(read(name, text.replace('\n', line_end)), clean, "{name}");
            }
        }
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let error = refusal(name, utf16(&text, order));
            assert_says(error.reason(), "UTF-16 without a byte-order mark");
        }
    }
}

#[test]
fn an_error_has_its_place_whatever_ends_the_lines() {
    for line_end in ["\n", "\r\n", "\r"] {
        let table = changed(CSV, "1200", "0").replace('\n', line_end);
        assert_says(&refusal("s.csv", table).to_string(), "s.csv:3:13:");
    }
}

#[test]
fn a_code_page_is_refused_at_its_first_byte_beyond_ascii() {
    let text = "name;wcet;period\r\nGröße €;10 µs;1 ms\r\n";
    let error = refusal("s.csv", WINDOWS_1252.encode(text).0);
    assert_eq!(error.to_string(), "s.csv:2:3: the text is not UTF-8");
    assert_says(error.advice().unwrap(), "CSV UTF-8");
}

#[test]
fn json_may_have_comments_and_trailing_commas() {
    let task = r#"{"name": "a//b,]", "wcet": "1ms", "period": "2ms"}"#;
    let commented = format!("// Größe\n{{\"tasks\": [ /* \"x\" */ {task}, ], }} // end");
    let system = read("s.json", commented);
    assert_eq!(system, read("s.json", format!("{{\"tasks\":[{task}]}}")));
    assert_eq!(system.tasks()[0].name, "a//b,]");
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
        let source = open_bytes("tasks", text).unwrap();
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
        (b"\xef\xbb\xbfname = \"\xff\"", "not UTF-8"),
        (b"\x7fELF\x02\x01\x01\0\x03\x04", "not a text file"),
        (b" \n", "empty"),
    ] {
        let error = refusal("s.csv", bytes);
        assert!(error.reason().contains(cause), "{error}");
    }
}
