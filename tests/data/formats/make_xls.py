"""Writes patients.xls in this folder. It needs the package xlwt."""

import datetime

import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("data")
for column, name in enumerate(["id", "months", "seen"]):
    sheet.write(2, column + 1, name)
for row, (patient, months) in enumerate([("P1", 1.5), ("P2", 20)], 3):
    sheet.write(row, 1, patient)
    sheet.write(row, 2, months)
sheet.write_merge(3, 4, 3, 3, datetime.date(2012, 6, 28), xlwt.easyxf(num_format_str="DD/MM/YY"))
book.save("patients.xls")
