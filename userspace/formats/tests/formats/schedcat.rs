//! SchedCAT's XML task sets.

use frap_formats::{ReadOptions, TimeUnit};
use frap_model::Duration;

use crate::{assert_refused, changed, open_bytes, read, try_read};

const SET: &str = r#"<taskset>
  <properties count="2" utilization="0.3"/>
  <task id="4" period="10000" wcet="1000" deadline="8000" partition="1" response_time="7">
    <resources>
      <requirement res_id="0" max_writes="2" max_write_length="30" max_reads="1" max_read_length="10"/>
      <requirement res_id="1" max_writes="0" max_write_length="0" max_reads="0" max_read_length="0"/>
    </resources>
  </task>
  <task period="20000" wcet="4000.5">
    <affinity><cpu id="0"/></affinity>
    <resources><requirement res_id="0" max_writes="5" max_write_length="100"/></resources>
  </task>
</taskset>"#;

#[test]
fn wcet_includes_the_critical_sections() {
    let system = read("set.xml", SET);
    let [first, second] = system.tasks() else {
        panic!("two tasks")
    };
    let us = Duration::from_us;
    assert_eq!(
        (&*first.name, first.cpu, first.deadline.unwrap()),
        ("t4", 1, us(8000))
    );
    assert_eq!((first.wcet, first.execution()), (us(930), us(1000)));
    assert_eq!(
        (first.uses.len(), first.uses[0].count, first.uses[0].length),
        (1, 3, us(30))
    );
    assert_eq!(
        (second.wcet.as_ns(), second.execution().as_ns()),
        (3_500_500, 4_000_500)
    );
    assert_eq!(
        (second.cpu, second.pinned, second.uses[0].length),
        (0, true, us(100))
    );
}

#[test]
fn a_set_needs_no_extension_and_may_be_in_another_unit() {
    let options = ReadOptions {
        time_unit: Some(TimeUnit::Milliseconds),
        ..ReadOptions::default()
    };
    let system = try_read(
        "uni-medium_6_0",
        format!("<?xml version=\"1.0\"?>\n{SET}"),
        options,
    )
    .unwrap();
    assert_eq!(
        system.tasks()[0].activation.period().unwrap(),
        Duration::from_secs(10)
    );
}

#[test]
fn nested_sections_form_a_group_lock() {
    let system = read(
        "set.xml",
        r#"<taskset><task period="1000" wcet="100"><critical_sections>
          <critical_section res_id="0" length="10"><critical_section res_id="1" length="5"/></critical_section>
          <critical_section res_id="2" length="7"/><critical_section res_id="2" length="7"/>
        </critical_sections></task></taskset>"#,
    );
    let task = &system.tasks()[0];
    let uses = task.uses.iter().map(|used| {
        (
            &*system.locks()[used.lock].name,
            used.count,
            used.length.as_ns(),
        )
    });
    assert_eq!(
        uses.collect::<Vec<_>>(),
        [("r0+r1", 1, 15_000), ("r2", 2, 7_000)]
    );
    assert_eq!(task.execution(), Duration::from_us(100));
}

#[test]
fn a_test_point_is_a_batch() {
    let bad = changed(SET, "8000", "0");
    let text = format!("<testpoint>\n<config cpus=\"2\"/>\n{SET}\n{bad}\n</testpoint>");
    let source = open_bytes("point.xml", text).unwrap();
    let options = ReadOptions::default();
    assert_eq!(source.count(), 2);
    assert_eq!(
        source.reading_at(0, &options).unwrap().system,
        read("set.xml", SET)
    );
    assert_eq!(source.reading_at(1, &options).unwrap_err().line(), Some(18));
}

#[test]
fn faults_have_a_line() {
    for (from, to, line, cause) in [
        (
            "wcet=\"1000\"",
            "wcet=\"69\"",
            3,
            "less than the 70us of critical sections",
        ),
        ("8000", "0", 3, "is zero"),
        ("deadline=", "dealine=", 3, "unknown key `dealine`"),
        (
            "<requirement res_id=\"1\"",
            "<requirment res_id=\"1\"",
            6,
            "unknown element",
        ),
        (
            "<cpu id=\"0\"/>",
            "<cpu id=\"0\"/><cpu id=\"1\"/>",
            10,
            "affinity has several",
        ),
        ("</affinity>", "</afinity>", 10, "invalid XML"),
        (
            "<taskset>",
            "<!DOCTYPE t [<!ENTITY a \"b\">]><taskset>",
            1,
            "invalid XML",
        ),
    ] {
        assert_refused("set.xml", &changed(SET, from, to), line, cause);
    }
}
