//! What a reader of the page sees and can do.

use frap_analysis::{Budget, Solver, analyze};
use frap_model::{Duration, Instant, Protocol, System};
use frap_report::{Bounds, MAX_PAGE_EVENTS, Page, Schedule};
use frap_trace::{EventKind, Judgement};
use frap_trace::{Guarantee, check};
use serde_json::{Value, json};

use crate::browser::{visit, visit_in};
use crate::{HOSTILE, Sample};

const MS: f64 = 1e6;

impl Sample {
    fn page(&self, title: &str, schedule: Option<Schedule>) -> Vec<u8> {
        let mut page = Vec::new();
        let bounds = Bounds::new(&self.system, &self.analysis, &[]);
        Page::new(title, &bounds, schedule)
            .write(&mut page)
            .unwrap();
        page
    }

    fn visit(&self, actions: Value) -> Vec<Value> {
        visit(&self.page("sample", Some(self.schedule())), actions)
    }

    fn visit_judged(&self, judgement: &Judgement, actions: Value) -> Vec<Value> {
        let events = &self.simulation.events;
        visit(
            &self.page("sample", Some(Schedule { judgement, events })),
            actions,
        )
    }
}

fn text<'a>(seen: &'a Value, key: &str) -> &'a str {
    seen[key].as_str().unwrap()
}

/// The start and length of what the picture shows, in whole nanoseconds.
fn view(seen: &Value) -> (f64, f64) {
    ["from", "span"]
        .map(|key| seen[key].as_f64().unwrap().round())
        .into()
}

#[test]
fn shows_the_verdict_the_bounds_and_what_was_observed() {
    let seen = &Sample::plain().visit(json!([]))[0];
    let verdict =
        "Passed: schedulable under pwlp. In 10 ms, no rule was broken and no deadline was missed.";
    assert_eq!(
        (text(seen, "verdict"), &seen["passed"]),
        (verdict, &json!(true))
    );
    assert_eq!(seen["names"], json!(["waiter", "holder", "urgent"]));
    for named in [
        "one of waiter, at 77.7%",
        "waiter needs at most 9 ms of",
        "holder (cpu 0) 4 ms",
    ] {
        assert!(text(seen, "banner").contains(named), "{seen}");
    }
    // Percent of the deadline of 20 ms.
    let bars = json!([{"C": 20, "E": 20, "I": 5}, {"C": 20, "E": 20}, {"C": 5, "B": 20}]);
    assert_eq!(seen["bars"], bars);
    let waiter = json!([
        "waiter", "1", "", "7 ms", "9 ms", "77.7%", "1", "0", "1", "Show"
    ]);
    assert_eq!(seen["responses"][0], waiter);
    assert_eq!(seen["spinPriorities"], json!(["bus 1", "bus 1"]));
    assert_eq!(
        (&seen["foreign"], &seen["overflows"]),
        (&json!(0), &json!(false))
    );
}

#[test]
fn opens_at_the_worst_job_and_draws_it_to_scale() {
    let waiter = 24 + 2 * 24 + 12;
    let hovers = [0.22, 0.7].map(|x| json!({"hover": [x, waiter]}));
    let seen = Sample::plain().visit(json!([hovers[0], hovers[1], {"click": "#whole"}]));
    assert!(text(&seen[0], "view").starts_with("Job 1 of waiter took 7 ms."));
    let (from, span) = view(&seen[0]);
    assert!(from < MS && from + span > 8.0 * MS && span < 9.0 * MS);
    assert!(text(&seen[1], "detail").ends_with("Spinning for bus on CPU 1: 1 ms."));
    assert!(text(&seen[2], "detail").ends_with("Holding bus on CPU 1: 4 ms."));

    assert_eq!(view(&seen[3]), (0.0, 10.0 * MS));
    let pixels = |colour: &str| seen[3]["painted"][colour].as_f64().unwrap();
    let ms = |colour| (pixels(colour) / pixels("running")).round();
    assert_eq!([ms("spinning"), ms("holding")], [2.0, 8.0]);
    assert!(pixels("cancel") > 10.0, "the cancellation is marked");
}

#[test]
fn zooms_and_moves() {
    let seen = Sample::plain().visit(json!([
        {"click": "#zoom-in"}, {"key": "-"}, {"wheel": -60}, {"drag": 100}, {"key": "ArrowRight"},
        {"click": "#responses button[data-task='2']"}, {"click": "#worst-job"},
    ]));
    let views: Vec<_> = seen.iter().map(view).collect();
    assert_eq!([views[1].1 * 2.0, views[2].1], [views[0].1; 2]);
    assert!(views[3].1 < views[2].1);
    assert!(views[4].0 < views[3].0 && views[5].0 > views[4].0 && views[5].1 == views[3].1);
    assert!(text(&seen[6], "view").starts_with("Job 1 of urgent took 1 ms."));
    assert_eq!(
        seen[6]["painted"]["holding"]
            .as_u64()
            .map(|count| count > 0),
        Some(true)
    );
    assert_eq!(views[7], views[0]);
}

#[test]
fn names_stay_text() {
    let sample = Sample::cancellation(HOSTILE);
    let title = "</title><img src=x>";
    let seen = &visit(&sample.page(title, Some(sample.schedule())), json!([]))[0];
    assert_eq!(seen["names"], json!([HOSTILE[1], HOSTILE[0], HOSTILE[2]]));
    assert_eq!(seen["spinPriorities"][0], format!("{} 1", HOSTILE[3]));
    assert!(text(seen, "view").contains(HOSTILE[1]));
    assert_eq!((text(seen, "title"), &seen["foreign"]), (title, &json!(0)));
}

#[test]
fn lists_violations_and_goes_to_them() {
    let mut sample = Sample::plain();
    let guarantee = Guarantee {
        bounds: vec![Some(Duration::from_ms(5)); 3],
        ..Guarantee::new(&sample.system, &sample.analysis)
    };
    let judgement = check(
        &guarantee,
        &sample.simulation.events,
        Duration::ZERO,
        Instant::ZERO,
    );
    sample.simulation.judgement = judgement;
    let seen = sample.visit(json!([{"click": "#violations button"}]));
    assert_eq!(seen[0]["passed"], false);
    let verdict = "Failed: schedulable under pwlp, but the trace does not bear that out. In ";
    assert!(
        text(&seen[0], "verdict").starts_with(verdict),
        "{}",
        seen[0]
    );
    assert_eq!(
        seen[0]["violations"],
        json!(["job 1 of waiter took 7ms; its bound is 5ms"])
    );
    let (from, span) = view(&seen[1]);
    assert_eq!(from + span / 2.0, 8.0 * MS);
}

#[test]
fn a_late_job_is_marked_for_its_whole_length_though_it_never_waits_for_its_processor() {
    let mut sample = Sample::plain();
    assert_eq!(sample.visit(json!([]))[0]["painted"]["bad"], 0);
    let mut description = sample.system.description().clone();
    description.tasks[0].deadline = Some(Duration::from_ms(3));
    sample.system = System::new(description).unwrap();
    let painted = &sample.visit(json!([{"click": "#whole"}]))[1]["painted"];
    // `holder` takes 4 of the 10 ms that are shown.
    assert!(painted["bad"].as_u64().unwrap() > 300, "{painted}");
}

#[test]
fn opens_on_the_job_that_overran_though_no_job_was_late() {
    let sample = Sample::plain();
    let judgement = sample.with_overruns(&[2]);
    assert!(judgement.schedulable && judgement.violation_count + judgement.deadline_misses() == 0);
    let seen = sample.visit_judged(
        &judgement,
        json!([{"click": "#worst-job"}, {"click": "button.overrun"}]),
    );
    let on_urgent = |seen| text(seen, "view").starts_with("Job 1 of urgent ");
    assert_eq!(
        Vec::from_iter(seen.iter().map(on_urgent)),
        [true, false, true]
    );
}

#[test]
fn a_long_trace_keeps_each_job_that_overran() {
    let sample = Sample::large();
    let tasks = [0, 20, 40];
    let mut judgement = sample.with_overruns(&tasks);
    assert_eq!(judgement.overruns.len(), tasks.len());
    // The worst overruns move to late in the trace, where there is nothing else to keep.
    let events = &sample.simulation.events;
    let mut wanted = Vec::new();
    for (sort, tenths) in judgement.overruns.iter_mut().zip(7..) {
        let worst = &mut sort.worst;
        let end = events[events.len() * tenths / 10..].iter().find(|it| {
            it.kind == EventKind::Completion
                && sample.system.tasks()[it.task as usize].name == worst.task
        });
        let end = end.unwrap();
        (worst.job, worst.time_ns) = (end.job, end.time_ns);
        wanted.push((end.task, format!("Job {} of {} ", end.job, worst.task)));
    }
    let click = |(task, _): &(_, _)| json!({"click": format!(".overrun[data-task='{task}']")});
    let seen = sample.visit_judged(&judgement, wanted.iter().map(click).collect());
    assert!(
        text(&seen[0], "view").starts_with(&wanted[0].1),
        "{}",
        seen[0]
    );
    for (seen, (_, job)) in seen[1..].iter().zip(&wanted) {
        assert!(text(seen, "view").starts_with(job), "{job}: {seen}");
    }
}

#[test]
fn an_analysis_alone_needs_no_script() {
    let mut sample = Sample::plain();
    let allowance = Duration::from_ms(9);
    sample.system = sample
        .system
        .with_allowance(allowance, Duration::ZERO)
        .unwrap();
    sample.analysis = analyze(
        &sample.system,
        Protocol::Msrp,
        Solver::default(),
        Budget::UNLIMITED,
    );
    let page = sample.page("sample", None);
    assert!(!String::from_utf8_lossy(&page).contains("<script"));
    let seen = &visit(&page, json!([]))[0];
    let verdict = "Not schedulable under msrp: 1 of 3 tasks may miss a deadline.";
    assert_eq!(
        (text(seen, "verdict"), &seen["passed"]),
        (verdict, &json!(false))
    );
    assert!(text(seen, "banner").contains("waiter may need"), "{seen}");
}

#[test]
fn an_empty_trace_still_gives_a_page() {
    let mut sample = Sample::plain();
    let guarantee = Guarantee::new(&sample.system, &sample.analysis);
    sample.simulation.judgement = check(&guarantee, &[], Duration::ZERO, Instant::ZERO);
    sample.simulation.events.clear();
    let seen = sample.visit(json!([{"click": "#worst-job"}, {"click": "#zoom-in"}]));
    assert_eq!(seen[2]["responses"][0][3], "no job");
}

#[test]
fn a_long_trace_of_sixty_tasks_keeps_each_worst_job() {
    let sample = Sample::large();
    assert!(sample.simulation.events.len() > 2 * MAX_PAGE_EVENTS);
    assert!(sample.page("sample", Some(sample.schedule())).len() < 5_000_000);
    let last = *sample.system.tasks_on(11).last().unwrap();
    let seen = sample
        .visit(json!([{"click": "#related"}, {"click": format!("button[data-task='{last}']")}]));
    assert_eq!(seen[0]["names"].as_array().unwrap().len(), 60);
    assert!(seen[0]["excerpt"].is_string());
    assert_eq!(
        (&seen[0]["unreachableJobs"], &seen[0]["overflows"]),
        (&json!(0), &json!(false))
    );

    let task = &sample.simulation.judgement.tasks[last];
    let named = format!("Job {} of {} ", task.worst_job.unwrap().job, task.name);
    assert!(text(&seen[2], "view").starts_with(&named));
    assert!(seen[2]["scrolled"].as_f64().unwrap() > 500.0);
    assert!(seen[2]["painted"]["running"].as_u64().unwrap() > 1000);
}

#[test]
fn sixty_tasks_open_on_a_wait_and_its_causes_even_in_a_narrow_window() {
    let sample = Sample::large();
    let page = sample.page("sample", Some(sample.schedule()));
    let seen = &visit_in(500, &page, json!([]))[0];
    let cpu = |task: &Value| sample.system.tasks()[task.as_u64().unwrap() as usize].cpu;
    let cpus = Vec::from_iter(seen["rows"].as_array().unwrap().iter().map(cpu));
    assert!(cpus.len() < 25 && cpus.first() != cpus.last(), "{cpus:?}");
    for colour in ["spinning", "holding"] {
        assert!(seen["painted"][colour].as_u64().unwrap() > 0, "{colour}");
    }
    assert_eq!([&seen["overflows"], &seen["cutOff"]], [false; 2]);
}

#[test]
fn opens_at_a_chains_worst_path_and_draws_it_with_the_sleeps() {
    let actions = json!([{"click": "#worst-job"}, {"click": "#chains button"}]);
    let seen = Sample::pipeline(HOSTILE[0]).visit(actions);
    let row = json!([
        HOSTILE[0],
        "read → act",
        "",
        "16 ms",
        "100.0%",
        "10 ms",
        "6 ms",
        "16 ms",
        "20 ms",
        "Show"
    ]);
    assert_eq!(
        (&seen[0]["chains"][0], &seen[0]["foreign"]),
        (&row, &json!(0))
    );
    assert!(
        text(&seen[0], "view")
            .starts_with(&format!("The worst path of {} took 16 ms.", HOSTILE[0]))
    );
    let is_painted = |seen: &Value| {
        ["path", "asleep"].map(|colour| seen["painted"][colour].as_u64().unwrap() > 500)
    };
    assert_eq!(
        seen.iter().map(is_painted).collect::<Vec<_>>(),
        [[true, true], [false, true], [true, true]]
    );
    assert_eq!(view(&seen[2]), view(&seen[0]));
}
