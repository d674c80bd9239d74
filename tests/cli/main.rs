//! The commands, run as a user runs them.

mod allowed;
mod c;
mod catalog;
mod check;
mod fence;
mod generate;
mod html;
mod logs;
mod misread;
mod run;
mod sandbox;
mod shards;
mod snapshots;
mod suites;
mod sweep;
mod trace;
