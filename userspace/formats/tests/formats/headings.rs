//! Task tables as other people write them: their headings, units, settings and last rows.

use frap_model::Duration;

use crate::{assert_refused, assert_says, assigned, changed, notes, open_bytes, read, refusal};

const ROWS: &str = "t1,1,2.5,2\nt2,3,20,18\n";

fn plain() -> String {
    format!("name,wcet (ms),period (ms),deadline (ms)\n{ROWS}")
}

#[test]
fn usual_names_and_symbols_give_the_same_system() {
    for header in [
        "Task,C,T,D",
        "τ,Cᵢ,Tᵢ,Dᵢ",
        "i,e,p,d",
        "#,C_i,T_i,D_i",
        "Task ID,Execution Time (C),Period (T),Deadline (D)",
        "thread,ExecTime,MinInterArrival,RelativeDeadline",
        "name,wcet（ms）,period,deadline",
        "id,C [ms],T_ms,Deadline in ms",
        ",Worst-case execution time (in ms),cycle time / ms,DL",
    ] {
        let table = format!("time_unit,ms\n{header}\n{ROWS}");
        assert_eq!(read("s.csv", table), read("s.csv", plain()), "{header}");
    }
    let nameless = "C (ms),T (ms),D (ms)\n1,2.5,2\n3,20,18\n";
    assert_eq!(read("s.csv", nameless), read("s.csv", plain()));
    assert_says(&notes("s.csv", nameless), "called t1, t2");
    assert_says(&notes("s.csv", nameless), "`C` as `wcet`, `T` as `period`");
}

#[test]
fn p_is_the_priority_beside_a_period() {
    let table = "name,P,C,T\na,7,1ms,5ms\n";
    assert_eq!(read("s.csv", table).tasks()[0].priority.unwrap().0, 7);
    assert_says(&notes("s.csv", table), "`P` as `priority`");
}

#[test]
fn a_heading_with_a_length_is_a_resource_whatever_its_name() {
    let system = read(
        "s.csv",
        "name,wcet,period,c (1ms),d,u,u length\nlength,,,,2ms\na,1ms,99ms,1,1,1,3ms\n",
    );
    assert_eq!(system.tasks()[0].execution(), Duration::from_ms(7));
    let table = "name,wcet,period,jitter (20 us)\na,1ms,9ms,8\n";
    assert_refused("s.csv", table, 1, "is named like a time");
}

#[test]
fn a_unit_under_a_resource_may_repeat_its_headings() {
    let table = "name,wcet,period,bus (20 us)\n,ms,ms,us\na,1,9,2\n";
    assert_eq!(
        read("s.csv", table).tasks()[0].execution(),
        Duration::from_us(1040)
    );
    assert_says(&notes("s.csv", table), "not times: `bus`");
}

#[test]
fn columns_that_no_bound_depends_on_are_set_aside_with_a_note() {
    let table = "id,name,BCET,wcet (ms),period (ms),rate (Hz),deadline (ms),U (%),Type,Overhead (ms)\n\
                 7,t1,1,1,2.5,400,2,40,periodic,0\n8,t2,2,3,20,50,18,15,Sporadic,\n";
    assert_eq!(read("s.csv", table), read("s.csv", plain()));
    assert_says(
        &notes("s.csv", table),
        "set aside: `BCET`, `U (%)`, `Type`, `Overhead (ms)`, `id`, `rate (Hz)`",
    );
    assert_refused(
        "s.csv",
        &changed(table, "periodic,0", "periodic,2"),
        1,
        "bears on the bounds",
    );
    assert_refused(
        "s.csv",
        &changed(table, "periodic", "ISR"),
        2,
        "no kind of task",
    );
}

#[test]
fn a_period_may_be_a_rate() {
    let rows = "t1,1,400,2\nt2,3,50,18\n";
    for table in [
        format!("name,wcet (ms),period (Hz),deadline (ms)\n{rows}"),
        format!("name,wcet (ms),rate_hz,deadline (ms)\n{rows}"),
        format!("name,wcet (ms),Hz,deadline (ms)\n{rows}"),
        format!("name,wcet,Frequency,deadline\n,ms,1/s,ms\n{rows}"),
        format!("time_unit,ms\nname,wcet,period,deadline\n,,[Hz],\n{rows}"),
        changed(&changed(&plain(), "2.5", "0.4 kHz"), "20", "50hz"),
    ] {
        assert_eq!(read("s.csv", &*table), read("s.csv", plain()), "{table}");
    }
    let bare = format!("time_unit,ms\nname,wcet,rate,deadline\n{rows}");
    assert_refused("s.csv", &bare, 3, "rate `400` has no unit");
    assert_refused(
        "s.csv",
        &changed(&plain(), "2.5", "400 mHz"),
        2,
        "unknown unit",
    );
    assert_refused("s.csv", &changed(&plain(), "2.5", "0 Hz"), 2, "too large");
}

#[test]
fn a_unit_that_is_unknown_or_out_of_place_is_refused() {
    for (header, line, cause) in [
        (
            "name,wcet,period,deadline\n,ms,ticks,ms",
            3,
            "`ticks` under `period` is unknown",
        ),
        (
            "name,wcet,period,deadline\n,cycles,cycles,",
            3,
            "is unknown",
        ),
        ("name,wcet,period,deadline\n,ms,ms,%", 3, "is unknown"),
        (
            "name,wcet (ms),period,deadline\n,us,ms,ms",
            3,
            "contradicts",
        ),
        (
            "name,wcet,period (ms),deadline\n,ms,Hz,ms",
            3,
            "contradicts",
        ),
        ("name,wcet,period,bus (5us)\n,ms,ms,ms", 3, "contradicts"),
        ("name,wcet (Hz),period,deadline", 2, "only a period"),
        ("name,wcet,period,cpu (ms)", 2, "takes none"),
        ("name,wcet,period,CPU (%)", 2, "takes none"),
        (
            "name,wcet,period,bus\nlength (cycles),,,40",
            3,
            "no unit of time",
        ),
    ] {
        assert_refused(
            "s.csv",
            &format!("time_unit,ms\n{header}\n{ROWS}"),
            line,
            cause,
        );
    }
}

#[test]
fn no_advice_leads_to_a_misreading() {
    for heading in ["latency (ms)", "latency_us", "wait", "margin (cycles)"] {
        let table = format!("name,wcet,period,{heading}\na,1ms,9ms,0.5\n");
        let error = refusal("s.csv", table);
        let advice = error.advice().unwrap();
        assert_says(error.reason(), "unknown column");
        assert!(
            !advice.contains(" lock") && !advice.contains("`wcet`"),
            "{advice}"
        );
    }
    let counts = refusal("s.csv", "name,wcet,period,bus\na,1ms,9ms,2\n");
    assert_says(counts.advice().unwrap(), "Only if its cells count");
    let best = refusal(
        "s.toml",
        "[[tasks]]\nname = \"a\"\nbcet = \"1ms\"\nperiod = \"2ms\"",
    );
    assert!(!best.advice().unwrap().contains("did you mean"));
}

#[test]
fn a_row_above_the_header_is_read_or_noted() {
    for title in [
        "cores,3",
        "CPUs: 3",
        "m = 3",
        "Number of processors:,3",
        "unit,ms,cores,3",
        ",,num_cores,3",
    ] {
        let table = format!("{title}\n{}", plain());
        assert_eq!(read("s.csv", &*table).processors(), 3, "{title}");
        assert_eq!(notes("s.csv", table), "", "{title}");
    }
    for title in ["clock,200 MHz", "A system on 3 cores", "cores,ARM"] {
        let table = format!("{title}\n{}", plain());
        assert_eq!(read("s.csv", &*table).processors(), 1, "{title}");
        assert_says(
            &notes("s.csv", table),
            &format!("not read: `{}`", title.replace(',', " ")),
        );
    }
    let source = open_bytes("s.csv", format!("cores: 3\n{}", plain())).unwrap();
    assert!(assigned(&source, "s.csv").starts_with("cores: 3\n"));
}

#[test]
fn a_row_that_sums_up_the_others_is_refused() {
    let table = "name,wcet (ms),period (ms)\na,1,10\nb,2,20\nc,7,60\n";
    for row in [
        "Average,3.3,30",
        "mean,3,30",
        "Median,2,20",
        "MAX,7,60",
        "Min.,1,10",
        "Σ,10,60",
        "Grand total:,10,90",
        "Summe,10,90",
    ] {
        assert_refused("s.csv", &format!("{table}{row}\n"), 5, "not a task");
    }
    assert_refused(
        "s.csv",
        &changed(table, "c,", "Subtotal,3,30\nc,"),
        4,
        "not a task",
    );
    assert_refused(
        "s.csv",
        &changed(table, "a,", "Total,10,90\na,"),
        2,
        "not a task",
    );

    assert_says(
        &notes("s.csv", format!("{table}average,1,100\n#d,1,100\n")),
        "suggest otherwise: `average`, `#d`",
    );
    assert_says(
        &notes("s.csv", format!("{table}max_speed,7,60\n")),
        "`max_speed`",
    );
    assert_eq!(notes("s.csv", format!("{table}max_speed,1,60\n")), "");
}

const NAMED_CORES: &str =
    "name,core,wcet,period\na,Core10,1ms,9ms\nb,core 2,1ms,9ms\nc,Core_2,1ms,9ms\n";

#[test]
fn cores_may_have_names_and_keep_them() {
    let system = read("s.csv", NAMED_CORES);
    let cpus: Vec<_> = system.tasks().iter().map(|task| task.cpu).collect();
    assert_eq!(cpus, [1, 0, 0]);
    assert_eq!(
        notes("s.csv", NAMED_CORES),
        "`core 2` is cpu 0, `Core10` is cpu 1\n"
    );
    let source = open_bytes("s.csv", NAMED_CORES).unwrap();
    assert_says(&assigned(&source, "s.csv"), "a,Core10,1ms,9ms,1\nb,core 2,");

    for (name, cause) in [
        ("any", "one processor"),
        ("Core0-Core3", "one processor"),
        ("A/B", "one processor"),
        ("1", "not a number"),
    ] {
        assert_says(
            refusal("s.csv", changed(NAMED_CORES, "Core10", name)).reason(),
            cause,
        );
    }
}

#[test]
fn names_give_way_to_numbers_when_a_core_is_left_empty() {
    let text = "interrupts = [{ name = 'i', cpu = 'B', wcet = '1us', period = '1ms' }]\n\
                tasks = [{ name = 'a', cpu = 'A', wcet = '1ms', period = '9ms' }]";
    let source = open_bytes("s.toml", text).unwrap();
    let file = source.reading(&Default::default()).unwrap();
    let mut moved = file.system.description().clone();
    moved.tasks[0].cpu = Some(1);
    let back = read(
        "s.toml",
        source.rewrite(&file, &moved, source.format()).unwrap(),
    );
    assert_eq!((back.tasks()[0].cpu, back.interrupts()[0].cpu), (1, 1));
}

#[test]
fn names_may_stand_under_any_heading() {
    for table in [
        "Function,wcet,period\nt1,1ms,2.5ms\nt2,3ms,20ms\n",
        "wcet,period,Aufgabe\n1ms,2.5ms,t1\n3ms,20ms,t2\n",
        "#,runnable,wcet,period\n1,t1,1ms,2.5ms\n2,t2,3ms,20ms\n",
    ] {
        let clean = "name,wcet,period\nt1,1ms,2.5ms\nt2,3ms,20ms\n";
        assert_eq!(read("s.csv", table), read("s.csv", clean), "{table}");
    }
    for (heading, first, second) in [
        ("lock", "bus", "log"),
        ("manner", "preemptive", "non-preemptive"),
        ("level", "A", "A"),
        ("wait", "1ms", "2ms"),
    ] {
        let table = format!("{heading},wcet,period\n{first},1ms,5ms\n{second},1ms,9ms\n");
        assert_refused("s.csv", &table, 1, "unknown column");
    }
}

#[test]
fn a_column_that_bears_on_a_bound_is_not_dropped() {
    let table = |heading: &str, first: &str, second: &str| {
        format!("time_unit,ms\nname,wcet,period,{heading}\na,1,10,{first}\nb,2,20,{second}\n")
    };
    for (heading, first, second, cause) in [
        ("deadline %", "50", "80", "`%`"),
        ("%jitter", "5", "8", "`%`"),
        ("instances", "4", "1", "bears on the bounds"),
        ("# tasks", "4", "1", "bears on the bounds"),
        ("number", "1", "2", "numbers of instances"),
        ("#", "4", "4", "numbers of instances"),
        ("laxity", "2", "3", "bears on the bounds"),
        ("rate (Hz)", "100", "100", "does not agree"),
        ("frequency", "1 kHz", "50", "does not agree"),
    ] {
        assert_says(
            refusal("s.csv", table(heading, first, second)).reason(),
            cause,
        );
    }
    for (heading, first, second) in [("instances", "1", "1"), ("rate (Hz)", "100", "50")] {
        assert_eq!(
            read("s.csv", table(heading, first, second)),
            read("s.csv", table("notes", "", ""))
        );
    }
    let blocked = read("s.csv", table("Blocking time (us)", "30", ""));
    assert_eq!(blocked.tasks()[0].blocking, Duration::from_us(30));
}

#[test]
fn p_beside_a_rate_is_the_period_only_if_it_is_that_rates() {
    let table = "time_unit,ms\nname,C,rate (Hz),P\na,1,100,10\n";
    assert_eq!(read("s.csv", table).description().tasks[0].priority, None);
    let system = read("s.csv", changed(table, "100,10", "100,30"));
    let task = &system.description().tasks[0];
    assert_eq!(
        (task.period, task.priority.unwrap().0),
        (Duration::from_ms(10), 30)
    );
}

#[test]
fn deadlines_that_may_be_absolute_are_refused() {
    let table = |start: &str, deadline: &str, times: &str| {
        format!("time_unit,ms\nname,wcet,period,{start},{deadline}\na,1,10,0,4\nb,1,10,{times}\n")
    };
    for (start, times) in [
        ("arrival", "2,9"),
        ("release time", "20,25"),
        ("phase", "20,25"),
        ("r", "20,25"),
    ] {
        assert_refused("s.csv", &table(start, "D", times), 2, "from time zero");
        read("s.csv", table(start, "relative deadline", times));
    }
    for (start, times) in [
        ("arrival", "0,9"),
        ("arrival", "20,9"),
        ("offset", "2,9"),
        ("offset", "2,25"),
    ] {
        read("s.csv", table(start, "deadline", times));
    }
}
