"""Whatever is done to a file, a reader returns or raises DataError."""

import io
import os

import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg

TRIALS = int(os.environ.get("BAYESGRAD_TRIALS", "120"))
FRAME = pd.DataFrame({"age": [60, 61], "deaths": [1, 2], "exposure": [90.5, 80]})
MARKS = b',|;|\n|"|\0|\xff|-|.|e999|%|+| |age|male|Total|nan|0|<|\xc2\xb2|\r||99999999999999999999'
PIECES = MARKS.split(b"|")


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


SAMPLES = {
    "plain": (
        bg.read,
        b"sex,age,deaths,exposure\nf,60,1,90.5\nf,61+,2,80\nm,60,3,70\nm,61+,4,60\n",
    ),
    "wide": (
        bg.read,
        b",Men,,Women,\nAge,Deaths,Exposure,Deaths,Exposure\n0,3,90,5,95\n1-4,1,80,2,85\n",
    ),
    "workbook": (bg.read, saved(FRAME.to_excel)),
    "parquet": (bg.read, saved(FRAME.to_parquet)),
    "table": (
        bg.read_table,
        b"Year Age mx qx ax ex\n2000 99 .5 .4 .5 1.4\n2000 100+ .8 1 1.25 1.25\n",
    ),
    "rates": (
        bg.read_table,
        b"Edad;Funciones;Total\n"
        b"0;Tasa de mortalidad;2,5\n"
        b"1-4;Tasa de mortalidad;0,2\n5+;Tasa de mortalidad;90\n",
    ),
    "survivors": (bg.read_table, b"x,lx male,lx female\n98,90,95\n99,40,50\n100,0,9\n"),
    "xtbml": (
        bg.read_table,
        b'<XTbML><Table><MetaData><AxisDef id="Age"/><AxisDef id="Duration"/></MetaData><Values>'
        b'<Axis t="8"><Axis><Y t="1">0.1</Y></Axis></Axis></Values></Table><Table><MetaData>'
        b'<AxisDef id="Age"/></MetaData><Values><Axis><Y t="9">1</Y></Axis></Values>'
        b"</Table></XTbML>",
    ),
    "soa": (
        bg.read_table,
        b"Table Name:,A\nTable # ,1\nAxisName:,Age\nRow\\Column,1\n98,0.25\n99,1\n",
    ),
    "dates": (
        bg.read_records,
        b"birth,entry,exit,died,sex\n"
        b"1950-01-01,13/1/2010,2012-01-01,0,f\n"
        b"1940-01-20,2010-01-20,2010-04-03,1,m\n",
    ),
    "ages": (bg.read_records, b"entry_age;exit_age;died;plan\n60,5;62;no;1\n70;70,25;yes;2\n"),
    "policies": (
        bg.read_policies,
        b"product,age,amount,term,frequency,premium\nannuity,65,10,,12,\nterm,40,900,20,1,5\n",
    ),
}


@pytest.mark.filterwarnings("ignore::bayesgrad.DataWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_only_data_errors(tmp_path, name):
    (reader, sample), rng, path = SAMPLES[name], np.random.default_rng(0), tmp_path / "file"
    path.write_bytes(sample)
    reader(path)
    refused = 0
    for _ in range(TRIALS):
        content = sample
        for _ in range(rng.integers(1, 4)):
            at, cut = rng.integers(len(content) + 1), rng.choice([0, 0, 1, 1, 2, 9, 60])
            content = content[:at] + PIECES[rng.integers(len(PIECES))] + content[at + cut :]
        path.write_bytes(content)
        try:
            found = reader(path)
            repr(found.experience(by="duration") if isinstance(found, bg.Records) else found)
        except bg.DataError:
            refused += 1
    assert refused
