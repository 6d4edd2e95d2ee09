//! Only what names one processor is taken for one.

use frap_formats::ReadOptions;

use crate::{assert_says, assigned, open_bytes, read, refusal, try_read};

fn table(heading: &str, cells: &[&str]) -> String {
    let rows = cells
        .iter()
        .enumerate()
        .map(|(id, cell)| format!("t{id},6ms,10ms,{cell}\n"));
    format!("name,wcet,period,{heading}\n{}", rows.collect::<String>())
}

#[test]
fn a_load_a_mask_a_partition_or_a_word_for_any_is_refused() {
    for (heading, cells, cause) in [
        ("CPU%", &["70", "50"][..], "`%`"),
        ("% core", &["1", "2"], "`%`"),
        ("#core", &["1", "2"], "`#`"),
        ("CPU", &["70", "50"], "may be loads"),
        ("CPU", &["70%", "50%"], "not a number"),
        ("CPU Affinity", &["1", "2"], "masks"),
        ("core", &["01", "10", "11"], "masks"),
        ("core", &["0x1", "0x3"], "not a number"),
        ("Partition", &["P1", "P2"], "bears on the bounds"),
        ("core", &["Core 0", "wherever"], "one processor"),
        ("core", &["big", "No affinity"], "one processor"),
        ("core", &["Cluster0", "Cluster1"], "one processor"),
        ("core", &["main", "roaming"], "may not name one processor"),
        ("core", &["CPU0", "Core0"], "another name"),
    ] {
        assert_says(refusal("s.csv", table(heading, cells)).reason(), cause);
    }
    let light = "name,wcet,period,CPU\na,0.7ms,10ms,7\nb,1ms,20ms,5\n";
    assert_says(refusal("s.csv", light).reason(), "may be loads");
}

#[test]
fn what_can_only_be_processors_is_read() {
    for (heading, cells) in [
        ("affinity", ["0", "1"]),
        ("affinity", ["Core1", "Core2"]),
        ("CPU #", ["14", "15"]),
        ("core", ["big", "LITTLE"]),
        ("core", ["A", "B"]),
    ] {
        assert_eq!(
            read("s.csv", table(heading, &cells)).usable_cpus().len(),
            2,
            "{cells:?}"
        );
    }
    read(
        "s.csv",
        format!("processors,2\n{}", table("core", &["main", "radio"])),
    );
    read(
        "s.csv",
        format!("processors,64\n{}", table("core", &["3", "40"])),
    );
}

#[test]
fn only_named_processors_are_used_in_a_file_and_in_what_is_written_from_it() {
    let text = table("core", &["1", "3", ""]);
    let system = read("s.csv", &*text);
    assert_eq!(
        (system.usable_cpus(), system.tasks()[2].cpu),
        (&[1, 3][..], 1)
    );
    let source = open_bytes("s.csv", &*text).unwrap();
    for output in ["s.csv", "s.toml", "s.jsonl"] {
        assert_eq!(
            read(output, assigned(&source, output)).usable_cpus(),
            [1, 3]
        );
    }

    let options = ReadOptions {
        processors: Some(4),
        ..ReadOptions::default()
    };
    let toml = "tasks = [{ name = 'a', cpu = 3, wcet = '1ms', period = '2ms' }]";
    for (name, text) in [("s.csv", &*text), ("s.toml", toml)] {
        let source = open_bytes(name, text).unwrap();
        let file = source.reading(&options).unwrap();
        let written = source.rewrite(&file, file.system.description(), source.format());
        let back = try_read(name, written.unwrap(), ReadOptions::default()).unwrap();
        assert_eq!(back.usable_cpus(), [0, 1, 2, 3]);
    }
}
