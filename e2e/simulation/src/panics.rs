//! Turns a panic anywhere in a run into that run's failure.
//!
//! Unwinding out of a host would panic again in Tokio's destructors, and so abort the process with all its other runs. So each run
//! has a thread of its own, which is left standing where it has panicked.

use std::cell::RefCell;
use std::sync::mpsc;

type Report = Box<dyn FnOnce(String)>;

thread_local!(static REPORT: RefCell<Option<Report>> = const { RefCell::new(None) });

/// For a program, before its first run. A test must not call it: a thread that is left standing keeps the test harness from ending.
pub fn contain_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        usual(panic);
        if let Some(report) = REPORT.take() {
            report(panic.to_string().replace('\n', " "));
            loop {
                std::thread::park();
            }
        }
    }));
}

/// Fails with the panic's message, if [`contain_panics`] has been called.
pub fn contained<T: Send + 'static>(run: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    let (sender, ending) = mpsc::channel();
    std::thread::spawn(move || {
        let on_panic = sender.clone();
        REPORT.set(Some(Box::new(move |message| drop(on_panic.send(Err(message))))));
        sender.send(Ok(run())).ok();
    });
    ending.recv().unwrap()
}
