//! Any bytes, in any format, are refused with a line or give a system that can be written back.

#![no_main]

use frap_formats::{Format, OpenOptions, ReadOptions, Reading, Source, to_json, to_toml};
use frap_model::{Duration, Request, Resource, SpinTable, System};

fn read_back(name: &str, text: &str) -> System {
    let file = Source::from_bytes(name, text, &OpenOptions::default())
        .and_then(|source| source.reading(&ReadOptions::default()));
    file.unwrap_or_else(|error| panic!("{error}\n{text}"))
        .system
}

fn check(source: &Source, file: &Reading) {
    let description = file.system.description();
    assert_eq!(
        read_back("s.toml", &to_toml(description, file.time_unit)),
        file.system
    );
    assert_eq!(
        read_back("s.json", &to_json(description, file.time_unit)),
        file.system
    );
    let name = match source.format() {
        Format::Toml => "s.toml",
        Format::Json => "s.json",
        Format::Sheet => "s.csv",
        Format::JsonLines | Format::SchedCat => return,
    };
    let assigned = file.system.describe(&SpinTable::msrp(&file.system));
    let edited = source
        .rewrite(file, &assigned, source.format())
        .expect("a file that reads can be edited");
    let assigned = System::new(assigned).expect("an assignment keeps the rules");
    assert_eq!(
        read_back(name, &edited).tasks(),
        assigned.tasks(),
        "{edited}"
    );

    // A measurement may be refused, but the result of one that is not must read.
    let mut measured = file.system.description().clone();
    let length = Duration::from_ns(1125);
    measured.resources.push(Resource::new("measured", length));
    measured.tasks[0].requests.push(Request::new("measured", 2));
    if let Ok(edited) = source.rewrite_measured(file, &measured, source.format()) {
        let grown =
            read_back(name, &edited).tasks()[0].execution() - file.system.tasks()[0].execution();
        assert_eq!(grown, length * 2, "{edited}");
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // With no extension the text chooses its format, so one corpus reaches every parser.
    let Ok(source) = Source::from_bytes("system", bytes, &OpenOptions::default()) else {
        return;
    };
    for index in 0..source.count() {
        match source.reading_at(index, &ReadOptions::default()) {
            Ok(file) => check(&source, &file),
            Err(error) => {
                let is_foreign = error.reason().ends_with("which frap does not read");
                let is_model = bytes.windows(8).any(|word| word == b"Amalthea");
                assert!(error.line().is_some() || is_foreign || is_model, "{error}");
            }
        }
    }
});
