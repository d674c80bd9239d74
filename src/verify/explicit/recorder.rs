//! What is written down about moves as they are made. Nothing here affects a move.

use crate::cpu::Start;
use crate::model::{EventId, Execution, Moment, Node, Topology};
use crate::program::{Access, CoreId, Fence, Pc};
use crate::verify::widths::WidthWatch;

pub struct SearchRecorder {
    pub widths: WidthWatch,
    /// The execution so far. There is one only while a path is replayed as a witness.
    pub execution: Option<Execution>,
    pub now: Moment,
}

impl SearchRecorder {
    pub fn new(start: &Start) -> Self {
        Self { widths: WidthWatch::new(start), execution: None, now: Moment::default() }
    }

    /// Starts to record an execution.
    pub fn begin(&mut self, topology: Option<Topology>) {
        (self.execution, self.now) =
            (Some(Execution { topology, ..Execution::default() }), Moment::default());
    }

    /// Records that a core has reached an access.
    pub fn issue(&mut self, core: CoreId, site: Pc, access: Access) -> EventId {
        let issue = |execution: &mut Execution| execution.issue(core, site, access, self.now.time);
        self.execution.as_mut().map_or_else(EventId::default, issue)
    }

    /// Records that an access took effect in memory at `moment`.
    pub fn perform(&mut self, event: EventId, found: u64, moment: Moment) {
        self.execution.iter_mut().for_each(|execution| execution.perform(event, found, moment));
    }

    /// Records an access that `main` made before the search began.
    pub fn record_alone(&mut self, site: Pc, access: Access, found: u64) {
        self.now = Moment { order: self.now.order + 2, time: self.now.time };
        let event = self.issue(CoreId::new(0), site, access);
        self.perform(event, found, self.now);
    }

    /// Records that a buffered store has reached memory.
    pub fn drain(&mut self, event: EventId) {
        self.perform(event, 0, self.now);
    }

    /// Records that a store has entered a shared buffer.
    pub fn hop(&mut self, event: EventId, node: Node) {
        self.execution.iter_mut().for_each(|execution| execution.hop(event, node, self.now));
    }

    pub fn barrier(&mut self, core: CoreId, pc: Pc, fence: Fence) {
        self.execution.iter_mut().for_each(|execution| execution.pass(core, pc, fence, self.now.time));
    }
}
